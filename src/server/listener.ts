import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { readPem } from '../config/keys.js';
import type { ServerSettings } from '../config/schema.js';
import { listenAddress } from '../config/listen.js';

export interface Handlers {
  callback(): RequestListener;
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
}

const LIMITS = {
  // Room for a login cookie that holds large tokens.
  maxHeaderSize: 64 * 1024,
  // An upload may take any time, as long as it moves.
  requestTimeout: 0,
  headersTimeout: 20_000,
};

/** The gateway's own HTTP or HTTPS server. */
export class Listener {
  readonly #settings: ServerSettings;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  constructor(settings: ServerSettings, handlers: Handlers) {
    this.#settings = settings;
    const { cert_chain: chain = '', private_key: key = '', ca } = settings.tls_pem;
    this.#server = settings.enable_ssl
      ? createSecureServer({ ...LIMITS, cert: readPem(chain), key: readPem(key), ca: ca && readPem(ca) })
      : createServer(LIMITS);
    this.#server.on('request', handlers.callback());
    this.#server.on('upgrade', (request, socket, head) => handlers.upgrade(request, socket, head));
    this.#server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket);
      socket.once('close', () => this.#sockets.delete(socket));
    });
  }

  async open(): Promise<string> {
    const { host, port } = listenAddress(this.#settings);
    await once(this.#server.listen(port, host), 'listening');
    const bound = this.#server.address() as AddressInfo;
    return `${this.#settings.enable_ssl ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${bound.port}`;
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }
}
