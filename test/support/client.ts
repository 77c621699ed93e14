import { request, type IncomingHttpHeaders, type IncomingMessage, type RequestOptions } from 'node:http';
import { request as secureRequest } from 'node:https';
import { connect } from 'node:net';
import type { Readable } from 'node:stream';
import { fitsHttp2, http2Ports, openHttp2 } from './http2.js';

type Options = RequestOptions & { body?: string | Buffer; ca?: string };

/** All the bytes of a stream. Node's own `buffer` goes through a Blob, which is slow. */
export async function bytesOf(stream: Readable) {
  const chunks: Buffer[] = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Starts a request whose path goes out exactly as written, which `fetch` would not do. */
export function open(url: string, { body, ...options }: Options = {}) {
  const [, origin, path] = /^(\w+:\/\/[^/]+)(.*)$/s.exec(url)!;
  const http2Port = http2Ports.get(origin);
  if (http2Port && fitsHttp2(path, options)) return openHttp2(http2Port, origin, path, { ...options, body });
  return new Promise<IncomingMessage>((resolve, reject) => {
    (url.startsWith('https') ? secureRequest : request)(
      origin,
      { path: path || '/', agent: false, maxHeaderSize: 2 ** 17, ...options },
      resolve,
    )
      .on('error', reject)
      .end(body);
  });
}

export async function send(url: string, options: Options = {}) {
  const response = await open(url, options);
  const bytes = await bytesOf(response);
  const text = bytes.toString();
  const headers = response.headers as IncomingHttpHeaders & Record<string, string>;
  return { status: response.statusCode!, headers, bytes, text, json: () => JSON.parse(text) };
}

/** Writes bytes to a port, and gives all that comes back until the connection closes. */
export async function sendRaw(port: number, bytes: string) {
  const socket = connect(port, '127.0.0.1');
  socket.write(bytes, 'latin1');
  return (await bytesOf(socket)).toString('latin1');
}
