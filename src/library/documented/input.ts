import { z } from 'zod';
import { describeProblems, type Problem } from '../../config/problems.js';
import { readBody } from '../../http/body.js';
import type { HandlerContext } from '../../http/handler.js';
import { HttpProblem } from '../../http/problem.js';
import { isJsonText } from '../../json/validate.js';
import { decodeBody } from '../../text/decode.js';
import { writeParameters } from './document.js';
import type { OperationSpec } from './operation.js';

const MAX_PROBLEMS = 10;
const MAX_DETAIL_CHARACTERS = 2000;
const PLACES = ['params', 'query', 'headers', 'body'] as const;

export type InputReader = (ctx: HandlerContext, params: Record<string, string>) => Promise<unknown>;

/** Reads a request's parts and parses those that have a zod schema. What they refuse is a 400. */
export function createInputReader(spec: OperationSpec, maxBodyBytes: number): InputReader {
  const lists = writeParameters('query', spec.query).filter(({ schema }) => schema?.type === 'array');
  return async (ctx, params) => {
    const query = { ...ctx.query };
    // A list of one looks like any other value.
    for (const { name } of lists) if (typeof query[name] === 'string') query[name] = [query[name]];
    const body = spec.body && (await readJson(ctx, maxBodyBytes));
    const input: Record<(typeof PLACES)[number], unknown> = { params, query, headers: ctx.headers, body };
    let problems: Problem[] = [];
    for (const place of PLACES) {
      const schema = spec[place];
      if (!(schema instanceof z.ZodType)) continue;
      const { data, error } = await schema.safeParseAsync(input[place]);
      const issues = error?.issues.slice(0, MAX_PROBLEMS - problems.length) ?? [];
      problems = [...problems, ...issues.map(({ path, message }) => ({ path: [place, ...path], message }))];
      input[place] = data;
    }
    if (problems.length === 0) return input;
    throw new HttpProblem(400, describeProblems(problems).join('; ').slice(0, MAX_DETAIL_CHARACTERS));
  };
}

async function readJson(ctx: HandlerContext, maxBytes: number): Promise<unknown> {
  const bytes = await readBody(ctx.req, maxBytes);
  if (bytes.length === 0) throw new HttpProblem(400, 'A JSON body is needed.');
  if (!ctx.is('json', '+json')) throw new HttpProblem(415, 'The body must be application/json.');
  const text = decodeBody(bytes, ctx.get('Content-Type'));
  if (!isJsonText(text)) throw new HttpProblem(400, 'The body is not valid JSON.');
  return JSON.parse(text);
}
