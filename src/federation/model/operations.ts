import { isDeepStrictEqual } from 'node:util';
import { isJsonMediaType } from '../../openapi/media-type.js';
import { operationLabel, operationsIn, parametersOf } from '../../openapi/operations.js';
import { lookupIn, resolve, type Lookup } from '../../openapi/resolve.js';
import type { MediaType, MergedApi, Operation, Parameter, Response, Schema } from '../../openapi/types.js';
import { createShapeReader, type Shape } from './shapes.js';

/** One service's declaration of an operation. */
export interface Declaration {
  readonly endpoint: string;
  readonly operation: Operation;
  readonly parameters: readonly Parameter[];
  readonly answers: 'json' | 'other' | 'unstated';
  readonly schema: Schema | undefined;
  /** What the service itself says of its answer. A schema that it only borrows has no properties here. */
  readonly shape: Shape;
}

export interface FederatedOperation {
  /** In upper case. */
  readonly method: string;
  readonly path: string;
  /** In config order. */
  readonly declarations: readonly Declaration[];
  /** The merged answer. */
  readonly shape: Shape;
}

export function isRead(method: string): boolean {
  return method === 'GET' || method === 'HEAD';
}

/** The query parameters that mean `include` or `fields` to the gateway. The first that is given wins. */
export function selectorNames(
  operation: FederatedOperation | undefined,
  name: 'include' | 'fields',
): string[] {
  const isTaken = operation?.declarations.some(({ parameters }) =>
    parameters.some((parameter) => parameter.in === 'query' && parameter.name === name),
  );
  return isTaken ? [`aggregator_${name}`] : [`aggregator_${name}`, name];
}

/** The API's operations by label, such as `GET /users/{id}`. */
export function readOperations({ document, services }: MergedApi): Map<string, FederatedOperation> {
  const mergedLookup = lookupIn(document);
  const readMerged = createShapeReader(mergedLookup);
  const views = [...services].map(([endpoint, view]) => ({
    endpoint,
    view,
    lookup: lookupIn(view, document),
    read: createShapeReader(lookupIn(view)),
  }));
  return new Map(
    operationsIn(document).map(({ method, path, operation: merged }) => {
      const schemas: Schema[] = [];
      const declarations = views.flatMap(({ endpoint, view, lookup, read }): Declaration[] => {
        const operation = view.paths[path]?.[method];
        if (!operation) return [];
        const content = successContent(operation, lookup);
        const schema = jsonSchemaIn(content);
        if (schema) schemas.push(schema);
        const answers = schema ? 'json' : content.length > 0 ? 'other' : 'unstated';
        const parameters = parametersOf(operation, lookup);
        return [{ endpoint, operation, parameters, answers, schema, shape: read(schema ?? {}) }];
      });
      // Uniting may spell a schema out, and its name is what makes it an entity.
      const isAgreed = schemas.every((schema) => isDeepStrictEqual(schema, schemas[0]));
      const schema = isAgreed ? schemas[0] : jsonSchemaIn(successContent(merged, mergedLookup));
      const federated = { method: method.toUpperCase(), path, declarations, shape: readMerged(schema ?? {}) };
      return [operationLabel({ method, path }), federated];
    }),
  );
}

function successContent({ responses = {} }: Operation, lookup: Lookup): [string, MediaType][] {
  const successes = Object.keys(responses).filter((status) => status.startsWith('2'));
  return (successes.length > 0 ? successes : ['default']).flatMap((status) =>
    Object.entries(resolve<Response>(responses[status], lookup)?.content ?? {}),
  );
}

function jsonSchemaIn(content: [string, MediaType][]): Schema | undefined {
  const json = content.find(([type, { schema }]) => isJsonMediaType(type) && schema?.format !== 'binary');
  return json && (json[1].schema ?? {});
}
