import type { ServerResponse } from 'node:http';
import { encodeBody, setCompressedBody } from '../http/compress.js';
import { endInOneWrite } from '../http/end.js';
import type { Exchange } from '../http/exchange.js';
import type { MemoryAccount } from '../overload/memory-pool.js';
import { mayTakeTurns } from '../overload/request-memory.js';
import type { Scope } from '../scope/scope.js';

export const PIECE_BYTES = 256 * 1024;

/** Leaves JSON on `ctx` as text, which middleware can read. */
export async function holdJson(answer: string | Buffer, { ctx }: Exchange, { memory }: Scope): Promise<void> {
  if (memory.refusal) throw memory.refusal;
  // The text is up to two bytes wide, and is encoded once more.
  if (typeof answer !== 'string') await memory.reserve(2 * answer.length);
  await setCompressedBody(ctx, answer.toString());
  memory.keepOnly(3 * answer.length);
}

/**
 * Sends JSON that the gateway has made, compressed if the client asks for that. From here on the
 * request is charged for those bytes alone, until the last one is sent.
 */
export async function sendJson(
  answer: string | Buffer,
  exchange: Exchange,
  { memory }: Scope,
): Promise<void> {
  const { ctx } = exchange;
  if (memory.refusal) throw memory.refusal;
  // A response can be longer than all that it was made from, as with GraphQL's aliases and introspection.
  if (answer.length > PIECE_BYTES) await memory.reserveInAll(2 * answer.length);
  const encoded = encodeBody(ctx, answer.length > PIECE_BYTES ? bytesOf(answer) : answer);
  const body = encoded instanceof Promise ? await encoded : encoded;
  // The client may have left while the answer was compressed.
  if (exchange.cancellation.reason) return;
  memory.keepOnly(typeof body === 'string' ? 3 * body.length : body.length);
  ctx.respond = false;
  const { res } = ctx;
  res.setHeader('Content-Length', Buffer.byteLength(body));
  if (ctx.method === 'HEAD') res.end();
  else if (body.length > PIECE_BYTES) sendInPieces(res, piecesOf(bytesOf(body), exchange, memory));
  else endInOneWrite(res, body);
}

function bytesOf(body: string | Buffer): Buffer {
  return typeof body === 'string' ? Buffer.from(body) : body;
}

/** Each piece takes a turn of the event loop, or a fast client would get them all before any other is served. */
function sendInPieces(response: ServerResponse, pieces: Iterator<Buffer, undefined>): void {
  const sendNext = (error?: Error | null): void => {
    if (error) return;
    const { value: piece } = pieces.next();
    if (piece)
      response.write(piece, mayTakeTurns() ? (failure) => setImmediate(sendNext, failure) : sendNext);
    else response.end();
  };
  sendNext();
}

/** A long body in pieces, which show the memory budget how fast the client reads. */
export function* piecesOf(
  body: Buffer,
  exchange: Exchange,
  memory: MemoryAccount,
): Generator<Buffer, undefined> {
  const cutOff = (): void => {
    exchange.wasCutOff = true;
    exchange.ctx.res.destroy();
  };
  const reader = { left: body.length, cutOff };
  memory.sendTo(reader);
  for (let at = 0; at < body.length; at += PIECE_BYTES) {
    reader.left = body.length - at;
    yield body.subarray(at, at + PIECE_BYTES);
  }
}
