import { lastOfEach } from '../call/service-cookies.js';
import { readBody } from '../http/body.js';
import type { Exchange } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';
import type { HttpResponse, OwnHeaders } from '../http/response.js';
import { scanJson } from '../json/validate.js';
import { BodyMeter } from '../overload/body-meter.js';
import type { Scope } from '../scope/scope.js';
import type { Face } from './face.js';

/** A face that takes all of its calls at one URL, as GraphQL and JSON-RPC do. */
export interface JsonEndpoint {
  readonly answer: Face;
  /** GraphQL only: answers a posted body that comes from the application, and not from a client. */
  readonly query?: (body: string, scope: Scope) => Promise<HttpResponse>;
  /** GraphQL only: why parts of the schema are missing or old. */
  warnings?(): Promise<string[]>;
  close(): void;
}

const MAX_BODY_BYTES = 2 ** 20;

/**
 * The response to OPTIONS, or undefined when the endpoint should go on. Auth goes by path and lets OPTIONS by,
 * so no other path, and no OPTIONS request, may ever reach a service.
 */
export function screenRequest(
  { path, method }: Exchange,
  methods: readonly string[],
): HttpResponse | undefined {
  if (path !== '/') throw new HttpProblem(404, 'This route answers only at its own path.');
  return screenMethod(method, methods);
}

export function screenMethod(method: string, methods: readonly string[]): HttpResponse | undefined {
  if (methods.includes(method)) return undefined;
  const allow = [...methods, 'OPTIONS'].join(', ');
  if (method !== 'OPTIONS') throw new HttpProblem(405, `This route takes ${allow}.`, { headers: { allow } });
  return { status: 204, headers: { Allow: allow } };
}

/** Another site's page can post a form or plain text with the login cookie, but not a JSON type. */
export function requireJson({ headers }: Exchange): void {
  const { 'content-type': type = '', 'content-encoding': encoding = 'identity' } = headers;
  if (!/^application\/json(?:-rpc)?\s*(?:;\s*charset="?utf-?8"?\s*)?$/i.test(type)) {
    throw new HttpProblem(415, 'The Content-Type must be application/json, in UTF-8.');
  }
  if (encoding !== 'identity') throw new HttpProblem(415, 'The request body must not be compressed.');
}

export async function readJsonBody(exchange: Exchange, scope: Scope): Promise<Buffer> {
  requireJson(exchange);
  const meter = new BodyMeter(scope.memory);
  const body = await readBody(exchange.ctx.req, MAX_BODY_BYTES, (length) => meter.cover(length));
  await scope.memory.reserve(scanJson(body).parsedBytes);
  return body;
}

/** Without `json`, the response has no body. Throws if the request was shed or given up meanwhile. */
export function jsonResponse(
  scope: Scope,
  status: number,
  json?: string | Buffer,
  more?: OwnHeaders,
): HttpResponse {
  const refusal = scope.caller.cancellation.reason ?? scope.memory.refusal;
  if (refusal) throw refusal;
  const type = json !== undefined && { 'content-type': 'application/json; charset=utf-8' };
  const headers: OwnHeaders = {
    ...type,
    ...more,
    'Cache-Control': 'no-store',
    'X-Request-Id': scope.caller.id,
  };
  if (scope.cookies) headers['Set-Cookie'] = lastOfEach(scope.cookies);
  return { status, headers, json };
}
