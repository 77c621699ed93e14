import type { ServerResponse } from 'node:http';

/** Past this, copying bytes into text costs more than a second piece does. */
const MAX_TEXT_BYTES = 16 * 1024;

/**
 * Sends the headers and a whole body of stated length. `end(body)` would queue an empty second piece, and Node
 * takes a slower way to write several pieces than to write one.
 */
export function endInOneWrite(response: ServerResponse, body: Buffer | string): void {
  if (body.length === 0) return void response.end();
  response.cork();
  // As Latin-1 text, which keeps every byte, the body joins the headers. UTF-8 would change their bytes above 127.
  response.write(asLatin1(body), 'latin1');
  response.uncork();
  response.end();
}

function asLatin1(body: Buffer | string): Buffer | string {
  if (typeof body !== 'string') return body.length > MAX_TEXT_BYTES ? body : body.toString('latin1');
  return Buffer.byteLength(body) === body.length ? body : asLatin1(Buffer.from(body));
}
