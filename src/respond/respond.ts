import { Readable } from 'node:stream';
import { mayCompress } from '../http/compress.js';
import type { Exchange } from '../http/exchange.js';
import type { HttpResponse, StreamedContent } from '../http/response.js';
import type { Scope } from '../scope/scope.js';
import { allHeaders, setAllHeaders } from './headers.js';
import { holdStream, relay, releaseHeld } from './relay.js';
import { holdJson, PIECE_BYTES, piecesOf, sendJson } from './send-json.js';

/** Writes a face's response to the client. `compress` is the route's. */
export function send(
  response: HttpResponse,
  exchange: Exchange,
  scope: Scope,
  compress: boolean | undefined,
): Promise<void> | undefined {
  const { ctx } = exchange;
  const content = contentOf(response, exchange, scope);
  if (!content) {
    ctx.status = response.status;
    setAllHeaders(response, ctx.res);
    return response.json === undefined ? undefined : sendJson(response.json, exchange, scope);
  }
  const headers = allHeaders(response, ctx.res);
  if (compress ?? (response.compresses && mayCompress(exchange.headers, response.status, headers))) {
    holdStream(ctx, response.status, content, headers);
    releaseHeld(ctx, true);
  } else relay(ctx, response.status, content, headers);
  return undefined;
}

/** Leaves a face's response on `ctx`, where middleware can read and change it before Koa sends it. */
export async function hold(response: HttpResponse, exchange: Exchange, scope: Scope): Promise<void> {
  const { ctx } = exchange;
  const content = contentOf(response, exchange, scope);
  if (content) return holdStream(ctx, response.status, content, allHeaders(response, ctx.res));
  ctx.status = response.status;
  setAllHeaders(response, ctx.res);
  if (response.json !== undefined) await holdJson(response.json, exchange, scope);
}

/** A service's body, whether it streams or was read whole. */
function contentOf(
  { stream, bytes: body }: HttpResponse,
  exchange: Exchange,
  scope: Scope,
): StreamedContent | undefined {
  if (!body) return stream;
  const isShort = body.length <= PIECE_BYTES;
  const toStream = (): Readable =>
    Readable.from(isShort ? [body] : piecesOf(body, exchange, scope.memory), { objectMode: false });
  return { body, isComplete: isShort, toStream, discard: () => {} };
}
