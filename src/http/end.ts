import type { ServerResponse } from 'node:http';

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

function asLatin1(body: Buffer | string): string {
  if (typeof body !== 'string') return body.toString('latin1');
  return Buffer.byteLength(body) === body.length ? body : Buffer.from(body).toString('latin1');
}
