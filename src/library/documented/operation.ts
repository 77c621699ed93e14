import type { HandlerContext } from '../../http/handler.js';
import type { Method, SecurityRequirement } from '../../openapi/types.js';
import type { StandardSchema } from './standard-schema.js';

/** A Standard Schema, as zod and Valibot make them, or JSON Schema 2020-12 as a plain object. */
export type DataSchema = StandardSchema | Readonly<Record<string, unknown>>;

export interface OperationSpec {
  method: Uppercase<Method>;
  /** Below the route's path, with parameters in braces: `/products/{id}`. */
  path: `/${string}`;
  operationId?: string;
  summary?: string;
  description?: string;
  tags?: readonly string[];
  deprecated?: boolean;
  /** An object schema with a property for each parameter of the path. Values arrive as text. */
  params?: DataSchema;
  /** Likewise, for the query. */
  query?: DataSchema;
  /** Likewise, for headers, by their names. A schema that can't give its JSON Schema must have them in lower case. */
  headers?: DataSchema;
  /** A JSON request body. */
  body?: DataSchema;
  responses: Readonly<Record<number, { description: string; schema?: DataSchema }>>;
  /**
   * Not enforced: this only goes into the OpenAPI document. Anyone whom the route admits can call the
   * operation, so check the credentials in the route's `auth` or in the handler.
   */
  security?: readonly Readonly<Record<string, Readonly<SecurityRequirement[string]>>>[];
  [extension: `x-${string}`]: unknown;
}

type TypesOf<Schema extends StandardSchema> = NonNullable<Schema['~standard']['types']>;
type Parsed<Schema, Otherwise> = Schema extends StandardSchema ? TypesOf<Schema>['output'] : Otherwise;
type Texts = Record<string, string | string[] | undefined>;

/** What a Standard Schema has parsed. Any other part is as it came, though JSON Schema has checked it. */
export interface Input<Spec extends OperationSpec = OperationSpec> {
  params: Parsed<Spec['params'], Record<string, string>>;
  query: Parsed<Spec['query'], Texts>;
  headers: Parsed<Spec['headers'], Texts>;
  body: Parsed<Spec['body'], unknown>;
}

/** One of the declared statuses, with a body that fits its schema. */
type Answer<Responses> = {
  [Status in keyof Responses]: Responses[Status] extends { schema: infer Schema }
    ? { status: Status; body: Schema extends StandardSchema ? TypesOf<Schema>['input'] : unknown }
    : { status: Status; body?: undefined };
}[keyof Responses];

type Eventually<Value> = Value | Promise<Value>;

export interface Operation {
  readonly spec: OperationSpec;
  readonly handle: (input: never, ctx: HandlerContext) => unknown;
}

/** Ties an OpenAPI operation to the code that answers it. `defineService` makes a handler out of several. */
export function defineOperation<const Spec extends OperationSpec, Status extends number>(
  spec: Spec,
  // `Status` keeps the compiler from widening the 200 in an answer to `number`.
  handle: (
    input: Input<Spec>,
    ctx: HandlerContext,
  ) => Eventually<NoInfer<Answer<Spec['responses']>> & { status: Status }>,
): Operation {
  return { spec, handle };
}
