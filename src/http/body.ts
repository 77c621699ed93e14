import type { IncomingMessage, ServerResponse } from 'node:http';
import type { HeaderMap } from './exchange.js';
import { HttpProblem } from './problem.js';
import { readBounded } from './read-bounded.js';

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) > 0;
}

/** Parsers undo `chunked` alone. Any other transfer coding would stay on the body while its header is dropped. */
export function isTransferCoded({ 'transfer-encoding': coding }: HeaderMap): boolean {
  return coding !== undefined && !/^(?:chunked|identity)\s*$/i.test(String(coding));
}

/** Reads a request's body whole, or refuses it with 413. `onGrowth` gets the length so far, and reading waits for it. */
export async function readBody(
  request: IncomingMessage,
  maxBytes: number,
  onGrowth?: (length: number) => Promise<void> | undefined,
): Promise<Buffer> {
  const tooLarge = (): HttpProblem =>
    new HttpProblem(413, `The request body is larger than ${maxBytes} bytes.`, {
      headers: { connection: 'close' },
    });
  if (Number(request.headers['content-length']) > maxBytes) throw tooLarge();
  // A short body arrives with its headers, and taking it costs far less than iterating over its stream.
  if (request.complete && !request.readableDidRead && request.readableLength <= maxBytes) {
    const body = (request.read() as Buffer | null) ?? Buffer.alloc(0);
    request.resume();
    await onGrowth?.(body.length);
    return body;
  }
  return readBounded(bodyChunks(request), { maxBytes, tooLarge, onGrowth });
}

/** Sends `100 Continue` when the body is first read, so that a caller who is refused never uploads it. */
export function continueOnRead(request: IncomingMessage, response: ServerResponse): void {
  const onListener = (event: string | symbol): void => {
    if (event !== 'data' && event !== 'readable' && event !== 'end') return;
    request.off('newListener', onListener);
    if (!response.headersSent) response.writeContinue();
  };
  request.on('newListener', onListener);
}

const MAX_PAUSE_MS = 60_000;

/** A request's body, piece by piece. A client that stops sending is cut off; leaving early keeps its socket open. */
export async function* bodyChunks(request: IncomingMessage): AsyncGenerator<Buffer, void> {
  if (request.readableDidRead) {
    const cause = 'the body was read before the gateway got it; mount the gateway ahead of body parsers';
    throw new HttpProblem(500, 'The gateway failed.', { cause });
  }
  let isWaiting = true;
  const pause = setTimeout(() => isWaiting && request.destroy(), MAX_PAUSE_MS).unref();
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      isWaiting = false;
      yield chunk as Buffer;
      isWaiting = true;
      pause.refresh();
    }
  } catch (cause) {
    throw new HttpProblem(400, 'The request body ended early.', { cause });
  } finally {
    clearTimeout(pause);
    request.resume();
  }
}
