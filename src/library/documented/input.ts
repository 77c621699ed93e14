import { describeProblems, type Problem } from '../../config/problems.js';
import { readBody } from '../../http/body.js';
import type { HandlerContext } from '../../http/handler.js';
import { describeError, HttpProblem } from '../../http/problem.js';
import { isJsonText } from '../../json/validate.js';
import type { Schema } from '../../openapi/types.js';
import { decodeBody } from '../../text/decode.js';
import { writeParameters } from './document.js';
import { compileJsonSchema } from './json-schema.js';
import type { OperationSpec } from './operation.js';
import { isDescribed, SchemaWriter } from './schemas.js';
import { isStandardSchema, type Issue, type Result } from './standard-schema.js';

const MAX_PROBLEMS = 10;
const MAX_DETAIL_CHARACTERS = 2000;
const PLACES = ['params', 'query', 'headers', 'body'] as const;

type Place = (typeof PLACES)[number];
type Validator = (value: unknown) => Result<unknown> | Promise<Result<unknown>>;

export type InputReader = (ctx: HandlerContext, params: Record<string, string>) => Promise<unknown>;

/**
 * Reads a request's parts and checks those that have a schema. What they refuse is a 400. `shared` has the
 * named schemas of the whole service.
 */
export function createInputReader(
  spec: OperationSpec,
  shared: SchemaWriter,
  maxBodyBytes: number,
): InputReader {
  const validators = PLACES.map((place) => ({ place, validate: createValidator(spec, place, shared) }));
  const lists = writeParameters('query', spec.query, shared).filter(({ schema }) =>
    mustBeList(schema, shared),
  );
  const headerNames = writeParameters('header', spec.headers, shared).map(({ name }) => name);
  return async (ctx, params) => {
    const query = { ...ctx.query };
    // A list of one looks like any other value.
    for (const { name } of lists) if (typeof query[name] === 'string') query[name] = [query[name]];
    const headers = { ...ctx.headers };
    // Node gives names in lower case, so a schema's `X-Tenant` would find nothing to check.
    for (const name of headerNames) {
      if (Object.hasOwn(headers, name.toLowerCase())) headers[name] = headers[name.toLowerCase()];
    }
    const body = spec.body && (await readJson(ctx, maxBodyBytes));
    const input: Record<Place, unknown> = { params, query, headers, body };
    const problems: Problem[] = [];
    for (const { place, validate } of validators) {
      if (!validate) continue;
      const result = await validate(input[place]);
      if (!result.issues) {
        input[place] = result.value;
        continue;
      }
      const issues = result.issues.length > 0 ? result.issues : [{ message: 'is not valid' }];
      for (const issue of issues.slice(0, MAX_PROBLEMS - problems.length))
        problems.push({ path: [place, ...pathOf(issue)], message: issue.message });
    }
    if (problems.length === 0) return input;
    throw new HttpProblem(400, describeProblems(problems).join('; ').slice(0, MAX_DETAIL_CHARACTERS));
  };
}

function createValidator(spec: OperationSpec, place: Place, shared: SchemaWriter): Validator | undefined {
  const schema = spec[place];
  if (!schema) return undefined;
  if (isStandardSchema(schema)) {
    const validate: Validator = (value) => schema['~standard'].validate(value);
    return place === 'query' && !isDescribed(schema) ? withListsOfOne(validate) : validate;
  }
  try {
    return compileJsonSchema(shared.write(schema), shared.named, place !== 'body');
  } catch (error) {
    const what = `${spec.method} ${spec.path}: the JSON Schema of ${place}`;
    throw new TypeError(`${what} can't be checked (${describeError(error)}).`, { cause: error });
  }
}

function mustBeList(schema: Schema | undefined, shared: SchemaWriter): boolean {
  const { type } = shared.resolve(schema ?? {});
  return type === 'array';
}

/** Where a schema can't tell which parameters are lists, each one that it refuses is offered again as a list. */
function withListsOfOne(validate: Validator): Validator {
  return async (query) => {
    const result = await validate(query);
    const refused = new Set(result.issues?.map((issue) => pathOf(issue)[0]));
    const entries = Object.entries(query as Record<string, unknown>);
    if (!entries.some(([name]) => refused.has(name))) return result;
    const second = await validate(
      Object.fromEntries(entries.map(([name, value]) => [name, refused.has(name) ? [value].flat() : value])),
    );
    return second.issues ? result : second;
  };
}

function pathOf({ path = [] }: Issue): PropertyKey[] {
  return Array.from(path, (step) => (typeof step === 'object' ? step.key : step));
}

async function readJson(ctx: HandlerContext, maxBytes: number): Promise<unknown> {
  const bytes = await readBody(ctx.req, maxBytes);
  if (bytes.length === 0) throw new HttpProblem(400, 'A JSON body is needed.');
  if (!ctx.is('json', '+json')) throw new HttpProblem(415, 'The body must be application/json.');
  const text = decodeBody(bytes, ctx.get('Content-Type'));
  if (!isJsonText(text)) throw new HttpProblem(400, 'The body is not valid JSON.');
  return JSON.parse(text);
}
