import { isUtf8 } from 'node:buffer';
import { HttpProblem } from '../../http/problem.js';
import { NestingError, parseJson, stringifyJson } from '../../json/text.js';
import { ExactNumber, isJsonObject, type Json } from '../../json/value.js';
import { decodeBody } from '../../text/decode.js';
import type { JsonAnswer } from '../../call/json-caller.js';
import type { JsonRpcCall } from './extensions.js';

const MAX_BATCH_LENGTH = 100;

export const ERRORS = {
  parse: { code: -32_700, message: 'Parse error' },
  invalidRequest: { code: -32_600, message: 'Invalid Request' },
  methodNotFound: { code: -32_601, message: 'Method not found' },
  internal: { code: -32_603, message: 'Internal error' },
} as const;

/** From the range that the specification leaves to servers. */
export const SERVICE_FAILED = -32_000;

export type Outcome = { result: unknown } | { error: unknown };

export function invalidRequest(reason: string): Outcome {
  return { error: { ...ERRORS.invalidRequest, data: reason } };
}

/** The request or the batch in a body, or the one error that answers all of it. */
export function readMessage(body: Buffer): { message: Json } | Outcome {
  if (!isUtf8(body)) return { error: ERRORS.parse };
  let message: Json;
  try {
    message = parseJson(decodeBody(body));
  } catch (error) {
    return error instanceof NestingError ? invalidRequest(`${error.message}.`) : { error: ERRORS.parse };
  }
  if (Array.isArray(message) && (message.length === 0 || message.length > MAX_BATCH_LENGTH)) {
    return invalidRequest(`A batch holds 1 to ${MAX_BATCH_LENGTH} calls.`);
  }
  return { message };
}

/** A request's id, if it has a valid one. */
export function idOf(request: Json): JsonRpcCall['id'] {
  const id = isJsonObject(request) ? request.id : undefined;
  const isValid =
    id === null || typeof id === 'string' || typeof id === 'number' || id instanceof ExactNumber;
  return isValid ? id : undefined;
}

/** The call in a request, or why it holds none. */
export function readCall(request: Json): JsonRpcCall | string {
  if (!isJsonObject(request)) return 'A request must be an object.';
  const { jsonrpc, method } = request;
  // The specification has no null here, but Go's clients send one for a call without params.
  const params = request.params ?? undefined;
  const id = idOf(request);
  if (jsonrpc !== '2.0') return 'jsonrpc must be "2.0".';
  if (typeof method !== 'string') return 'method must be a string.';
  if (id !== request.id) return 'id must be a string, a number or null.';
  if (params === undefined || Array.isArray(params) || isJsonObject(params)) return { method, params, id };
  return 'params must be an array or an object.';
}

export function writeResponse(id: JsonRpcCall['id'], outcome: Outcome): string {
  // Written apart, so that a result of `undefined` becomes null and not a missing member.
  const member =
    'error' in outcome
      ? `"error":${stringifyJson(outcome.error)}`
      : `"result":${stringifyJson(outcome.result)}`;
  return `{"jsonrpc":"2.0",${member},"id":${stringifyJson(id)}}`;
}

/** What a service answered. Many send errors with a status of 4xx or 5xx, so the body decides. */
export function readOutcome({ status, value: response }: JsonAnswer): Outcome {
  if (isJsonObject(response)) {
    const { error, result } = response;
    if (isJsonObject(error) && Number.isInteger(error.code) && typeof error.message === 'string')
      return { error };
    // Servers that grew out of JSON-RPC 1.0 send both members, and an error as a bare string.
    if (typeof error === 'string' && result === null)
      return { error: { code: SERVICE_FAILED, message: error } };
    if (result !== undefined && (error ?? null) === null) return { result };
  }
  throw new HttpProblem(502, `The service answered ${status} without a JSON-RPC response.`);
}
