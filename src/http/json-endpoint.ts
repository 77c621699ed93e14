import { readBody } from './body.js';
import { setCompressedBody } from './compress.js';
import type { Exchange } from './exchange.js';
import { HttpProblem } from './problem.js';

const MAX_BODY_BYTES = 2 ** 20;

/** A backend that takes all of its calls at one URL, as GraphQL and JSON-RPC do. */
export interface JsonEndpoint {
  readonly answer: (exchange: Exchange) => Promise<void>;
  close(): void;
}

/**
 * Whether the endpoint should go on; OPTIONS is answered here. Auth goes by path and lets OPTIONS by,
 * so no other path, and no OPTIONS request, may ever reach a service.
 */
export function acceptsRequest({ ctx, path, method }: Exchange, methods: readonly string[]): boolean {
  if (path !== '/') throw new HttpProblem(404, 'This route answers only at its own path.');
  if (methods.includes(method)) return true;
  const allow = [...methods, 'OPTIONS'].join(', ');
  if (method !== 'OPTIONS') throw new HttpProblem(405, `This route takes ${allow}.`, { headers: { allow } });
  ctx.status = 204;
  ctx.set('Allow', allow);
  return false;
}

/** Another site's page can post a form or plain text with the login cookie, but not a JSON type. */
export function readJsonBody({ ctx }: Exchange): Promise<Buffer> {
  const { 'content-type': type = '', 'content-encoding': encoding = 'identity' } = ctx.req.headers;
  if (!/^application\/json(?:-rpc)?\s*(?:;\s*charset="?utf-?8"?\s*)?$/i.test(type)) {
    throw new HttpProblem(415, 'The Content-Type must be application/json, in UTF-8.');
  }
  if (encoding !== 'identity') throw new HttpProblem(415, 'The request body must not be compressed.');
  return readBody(ctx.req, MAX_BODY_BYTES);
}

export async function sendJsonText(
  { ctx, id, cancellation }: Exchange,
  status: number,
  text: string,
): Promise<void> {
  if (cancellation.reason) throw cancellation.reason;
  ctx.status = status;
  ctx.set({ 'Cache-Control': 'no-store', 'X-Request-Id': id });
  if (!ctx.type) ctx.type = 'json';
  await setCompressedBody(ctx, text);
}
