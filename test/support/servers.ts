import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import {
  createServer,
  type IncomingMessage,
  type RequestListener,
  type Server,
  type ServerResponse,
} from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { createGateway } from '../../src/index.js';
import { bytesOf } from './client.js';
import { addHttp2Entrance } from './http2.js';

// Everything started here listens on loopback, and is closed when the running test ends.

export async function listen(server: Server, port = 0) {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const bound = (server.address() as AddressInfo).port;
  const close = async () => {
    for (const socket of sockets) socket.destroy();
    await new Promise((resolve) => server.close(resolve));
  };
  onTestFinished(close);
  return { server, sockets, close, port: bound, url: `http://127.0.0.1:${bound}` };
}

/** A service with a raw handler. */
export function serve(handler: RequestListener, port = 0) {
  return listen(createServer({ maxHeaderSize: 2 ** 17 }, handler), port);
}

export interface Seen {
  method: string;
  url: string;
  headers: IncomingMessage['headers'];
  body: Buffer;
}

/**
 * A service that records what it gets in `calls`. It sends what `answer` returns (a string as it is,
 * anything else as JSON), unless `answer` has ended the response itself.
 */
export async function service(
  answer: (seen: Seen, response: ServerResponse) => unknown = () => ({ ok: true }),
  port = 0,
) {
  const calls: Seen[] = [];
  const started = await serve(async (request, response) => {
    const body = await bytesOf(request).catch(() => undefined);
    if (!body) return;
    const seen = { method: request.method!, url: request.url!, headers: request.headers, body };
    calls.push(seen);
    const value = await answer(seen, response);
    if (response.headersSent || response.destroyed) return;
    if (!response.hasHeader('content-type')) response.setHeader('content-type', 'application/json');
    response.end(typeof value === 'string' || Buffer.isBuffer(value) ? value : JSON.stringify(value));
  }, port);
  return { ...started, calls };
}

// Each worker has its own ports, below those that the system hands out, so no other test takes one before it is used.
const PORTS_PER_WORKER = 700;
const FIRST_PORT = 20_000 + (Number(process.env.VITEST_POOL_ID) % 16) * PORTS_PER_WORKER;
let portsTried = randomInt(PORTS_PER_WORKER);

/** A port on which nothing listens, and which was not given lately. */
export async function freePort(): Promise<number> {
  const port = FIRST_PORT + (portsTried++ % PORTS_PER_WORKER);
  const server = createServer();
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return freePort();
    throw error;
  }
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export const SESSION_KEY = 'a key for tests, long enough to pass';

/** A listening gateway. `logs()` gives its log lines so far, parsed. */
export async function startGateway(config, options = {}) {
  let written = '';
  const gateway = await createGateway(
    {
      logging: { level: 'debug', in_json: true },
      ...config,
      server: {
        listen: '127.0.0.1:0',
        session_key: SESSION_KEY,
        shutdown_timeout: '100ms',
        ...config.server,
      },
    },
    { logTo: { write: (lines) => (written += lines) }, ...options },
  );
  onTestFinished(() => gateway.close());
  const url = await gateway.listen();
  if (process.env.TEST_HTTP2) await addHttp2Entrance(url, gateway.callback());
  const logs = () => written.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []));
  return { gateway, url, port: Number(new URL(url).port), logs, logText: () => written };
}

/** A listening gateway with one route, named `site`. */
export function startRoute(route, server = {}) {
  return startGateway({ server, routes: [{ name: 'site', ...route }] });
}
