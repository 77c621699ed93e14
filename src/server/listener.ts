import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import { createServer as createSecureServer, Server as SecureServer } from 'node:https';
import { Server as NetServer, type AddressInfo, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { SecureContextOptions } from 'node:tls';
import { readPem } from '../config/keys.js';
import type { ServerSettings } from '../config/schema/config.js';
import type { Address } from '../config/values.js';
import { cutIfStalled } from '../http/closing.js';

export interface Handlers {
  request: RequestListener;
  upgrade?: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
}

const LIMITS = {
  // MemoryBudget for a login cookie that holds large tokens.
  maxHeaderSize: 64 * 1024,
  // An upload may take any time, as long as it moves.
  requestTimeout: 0,
  connectionsCheckingInterval: 5000,
  handshakeTimeout: 20_000,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
};

const TIMEOUTS = {
  headersTimeout: 20_000,
  // Cuts an idle connection, after the 60 s of common load balancers, and a client that stops reading.
  timeout: 75_000,
  // A time-out of its own for idle connections would cost two new timers for each request.
  keepAliveTimeout: 0,
};

const MAX_CONNECTIONS = 50_000;
const LAST_REQUEST_MS = 1000;

export function certificateOf({
  enable_ssl: isSecure,
  tls_pem: pem,
}: ServerSettings): SecureContextOptions | undefined {
  if (!isSecure) return undefined;
  return {
    cert: readPem(pem.cert_chain ?? ''),
    key: readPem(pem.private_key ?? ''),
    ca: pem.ca && readPem(pem.ca),
  };
}

// Node would hang up without a word.
function refuseConnect(_request: IncomingMessage, socket: Socket): void {
  socket.on('error', () => socket.destroy());
  socket.write('HTTP/1.1 501 Not Implemented\r\nContent-Length: 0\r\nConnection: close\r\n\r\n');
  socket.destroySoon();
}

/** An HTTP or HTTPS server that limits slow clients, and closes without losing a request. */
export class Listener {
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  #isDraining = false;

  constructor({ request: onRequest, upgrade }: Handlers, certificate?: SecureContextOptions) {
    this.#server = certificate ? createSecureServer({ ...LIMITS, ...certificate }) : createServer(LIMITS);
    // Past its count of headers Node drops the rest in silence, a body's length among them. Their size is bound enough.
    Object.assign(this.#server, TIMEOUTS, { maxConnections: MAX_CONNECTIONS, maxHeadersCount: 0 });
    this.#server.on('request', (request, response) => {
      if (this.#isDraining) response.shouldKeepAlive = false;
      response.on('timeout', cutIfStalled);
      onRequest(request, response);
    });
    if (upgrade) this.#server.on('upgrade', upgrade);
    this.#server.on('connect', refuseConnect);
    this.#server.on('connection', (socket: Socket) => {
      if (this.#sockets.has(socket)) return;
      this.#sockets.add(socket);
      socket.once('close', () => this.#sockets.delete(socket));
    });
  }

  /** Resolves to the URL. */
  async open({ host, port }: Address): Promise<string> {
    await once(this.#server.listen(port, host), 'listening');
    const bound = this.#server.address() as AddressInfo;
    const scheme = this.#server instanceof SecureServer ? 'https' : 'http';
    const name = host ?? bound.address;
    return `${scheme}://${name.includes(':') ? `[${name}]` : name}:${bound.port}`;
  }

  setCertificate(certificate: SecureContextOptions): void {
    if (this.#server instanceof SecureServer) this.#server.setSecureContext(certificate);
  }

  /** Takes no new connection, lets those that are open finish for `timeout` milliseconds, then cuts the rest. */
  async close(timeout: number): Promise<void> {
    this.#isDraining = true;
    // The HTTP server's own close would drop idle connections at once, and with them a request just on its way.
    const closed = new Promise((resolve) => NetServer.prototype.close.call(this.#server, resolve));
    const sweep = setInterval(() => this.#server.closeIdleConnections(), LAST_REQUEST_MS);
    const deadline = setTimeout(() => this.#sockets.forEach((socket) => socket.destroy()), timeout);
    await closed;
    clearInterval(sweep);
    clearTimeout(deadline);
    // This ends the HTTP server's timer for slow clients.
    this.#server.close();
  }
}
