import { once } from 'node:events';
import type { IncomingMessage, RequestListener } from 'node:http';
import { connect } from 'node:http2';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { Http2Connections } from '../../src/server/http2/connections.js';

// With TEST_HTTP2 set, `send` and `open` reach a gateway through its HTTP/2 server. That runs without TLS here, so a
// test expects the same URLs and cookies over both versions. test/websites/http2.test.ts covers the TLS listener.

/** For each gateway's origin, the port of its HTTP/2 server. */
export const http2Ports = new Map<string, number>();

export async function addHttp2Entrance(origin: string, handler: RequestListener, timeout = 75_000) {
  const http2 = new Http2Connections(handler, { maxHeaderSize: 2 ** 16, headersTimeout: timeout, timeout });
  const sockets: Socket[] = [];
  const server = createServer((socket) => {
    sockets.push(socket);
    http2.accept(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  if (origin.startsWith('http:')) http2Ports.set(origin, port);
  onTestFinished(() => {
    http2Ports.delete(origin);
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return port;
}

const HTTP1_HEADER = /^(connection|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/i;

/** False for a request that only HTTP/1.1 can express. */
export function fitsHttp2(path: string, { headers = {}, ...options }) {
  return (
    /^(\/[\x21-\x7e]*)?$/.test(path) &&
    Object.keys(options).every((name) => ['method', 'signal', 'auth'].includes(name)) &&
    !Array.isArray(headers) &&
    Object.entries(headers).every(([name, value]) => !HTTP1_HEADER.test(name) && !Array.isArray(value))
  );
}

/** Resolves to the response's stream, with the fields of an HTTP/1.1 response. */
export async function openHttp2(port: number, origin: string, path: string, options) {
  const { method = 'GET', body, signal, auth } = options;
  const { host = new URL(origin).host, ...headers } = Object.fromEntries(
    Object.entries<string>(options.headers ?? {}).map(([name, value]) => [name.toLowerCase(), value]),
  );
  if (body !== undefined) headers['content-length'] ??= String(Buffer.byteLength(body));
  if (auth) headers.authorization ??= `Basic ${Buffer.from(auth).toString('base64')}`;
  const session = connect(`http://127.0.0.1:${port}`, {
    maxSendHeaderBlockLength: 2 ** 18,
    settings: { maxHeaderListSize: 2 ** 18 },
  }).on('error', () => {});
  const stream = session.request(
    { ':method': method, ':path': path || '/', ':authority': host, ...headers },
    { endStream: body === undefined, signal },
  );
  stream.on('error', () => {}).once('close', () => session.close());
  if (body !== undefined) stream.end(body);
  const [{ ':status': statusCode, ...received }] = await once(stream, 'response');
  const fields = Object.fromEntries(Object.entries(received));
  return Object.assign(stream, {
    statusCode,
    headers: fields,
    httpVersion: '2.0',
  }) as unknown as IncomingMessage;
}
