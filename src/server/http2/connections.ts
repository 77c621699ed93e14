import type { RequestListener } from 'node:http';
import {
  constants,
  createServer,
  type Http2Server,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { constants as system } from 'node:os';
import { continueOnRead } from '../../http/body.js';
import { faultOf, StreamRequest, StreamSocket, type Endpoints } from './request.js';
import { StreamResponse } from './response.js';

/** The limits that HTTP/1.1 has too. */
export interface SharedLimits {
  maxHeaderSize: number;
  /** For the first request's headers, in milliseconds. */
  headersTimeout: number;
  /** For an idle connection, and for a client that has stopped reading. */
  timeout: number;
}

const MAX_STREAMS = 100;
/** A reset frees its stream's place at once, but not the work that the request began. */
const MAX_RESETS = 500;
const RESET_WINDOW_MS = 10_000;
/** How much of a request body a client may send ahead. At the default of 64 KB, distant uploads crawl. */
const STREAM_WINDOW_BYTES = 256 * 1024;
/** How long a client has to finish its request after the whole response was sent, or to leave after GOAWAY. */
const GRACE_MS = 1000;
const LAST_STREAM_ID = 2 ** 31 - 1;
const RESET_CHECK_MS = 1000;

/**
 * If a client resets its connection while a write is waiting, Node's HTTP/2 over TLS neither reads again nor reports
 * the error. So the system is asked, through the handle, because `remoteAddress` keeps its first answer.
 */
function isDisconnected(socket: Socket): boolean {
  const { _handle: handle } = socket as { _handle?: { getpeername?: (address: object) => number } | null };
  return handle?.getpeername?.({}) === -system.errno.ENOTCONN;
}

/** One HTTP/2 connection: it hands each stream on as a request, and holds the client to the limits. */
class Connection {
  readonly #session: ServerHttp2Session;
  readonly #socket: Socket;
  readonly #endpoints: Endpoints;
  readonly #onRequest: RequestListener;
  readonly #limits: SharedLimits;
  #idle: NodeJS.Timeout;
  #openStreams = 0;
  #isEnding = false;
  #resets = 0;
  #resetsSince = 0;

  constructor(session: ServerHttp2Session, socket: Socket, onRequest: RequestListener, limits: SharedLimits) {
    const { remoteAddress, remoteFamily, remotePort, localAddress, localPort } = socket;
    this.#socket = socket;
    this.#session = session;
    this.#endpoints = { remoteAddress, remoteFamily, remotePort, localAddress, localPort };
    if (session.encrypted) this.#endpoints.encrypted = true;
    this.#onRequest = onRequest;
    this.#limits = limits;
    this.#idle = this.#closeIfIdleAfter(limits.headersTimeout);
    session.setLocalWindowSize(4 * STREAM_WINDOW_BYTES);
    session.on('stream', (stream, headers) => this.#serve(stream, headers));
    const resetCheck = setInterval(() => {
      if (this.#openStreams > 0 && isDisconnected(socket)) socket.destroy();
    }, RESET_CHECK_MS).unref();
    socket.once('close', () => {
      clearTimeout(this.#idle);
      clearInterval(resetCheck);
    });
  }

  /** RFC 9113, 6.8: a first GOAWAY warns the client, so that requests already on their way are still served. */
  drain(): void {
    const session = this.#session;
    if (session.closed || session.destroyed) return;
    session.goaway(constants.NGHTTP2_NO_ERROR, LAST_STREAM_ID);
    setTimeout(() => session.close(), GRACE_MS).unref();
  }

  // Node's own time-out would be kept from firing by pings, or by headers that never end.
  #closeIfIdleAfter(ms: number): NodeJS.Timeout {
    return setTimeout(() => this.#openStreams === 0 && this.#end(constants.NGHTTP2_NO_ERROR), ms).unref();
  }

  /** Says why, and then hangs up. Node's own `destroy` may lose the GOAWAY, and waits for a client that never reads. */
  #end(code: number): void {
    if (this.#isEnding) return;
    this.#isEnding = true;
    if (!this.#session.destroyed) this.#session.goaway(code);
    setTimeout(() => this.#socket.destroy(), GRACE_MS).unref();
  }

  #serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    // An error is followed by 'close', which ends the request.
    stream.on('error', () => {});
    if (this.#isEnding) return stream.close(constants.NGHTTP2_REFUSED_STREAM);
    const socket = new StreamSocket(stream, this.#endpoints);
    this.#openStreams++;
    stream.once('close', () => {
      if (!socket.wasCut && (stream.aborted || stream.rstCode !== constants.NGHTTP2_NO_ERROR))
        this.#countReset();
      if (--this.#openStreams > 0 || this.#socket.destroyed) return;
      clearTimeout(this.#idle);
      this.#idle = this.#closeIfIdleAfter(this.#limits.timeout);
    });
    const request = new StreamRequest(stream, socket, headers);
    const response = new StreamResponse(request, stream, this.#limits.timeout);
    if (!request.complete) response.once('finish', () => request.dropRest(GRACE_MS));
    if (headers.expect) continueOnRead(request, response);
    const fault = faultOf(headers);
    if (request.method === 'CONNECT') response.writeHead(501).end();
    else if (fault) response.writeHead(400, { 'content-type': 'text/plain' }).end(fault);
    else if (!/^(?:100-continue)?$/i.test(headers.expect ?? '')) response.writeHead(417).end();
    else this.#onRequest(request, response);
  }

  #countReset(): void {
    const now = performance.now();
    if (now - this.#resetsSince > RESET_WINDOW_MS) [this.#resets, this.#resetsSince] = [0, now];
    if (++this.#resets > MAX_RESETS) this.#end(constants.NGHTTP2_ENHANCE_YOUR_CALM);
  }
}

/** The HTTP/2 side of a TLS listener. */
export class Http2Connections {
  readonly #server: Http2Server;
  readonly #onRequest: RequestListener;
  readonly #limits: SharedLimits;
  readonly #connections = new Set<Connection>();
  #isDraining = false;

  constructor(onRequest: RequestListener, limits: SharedLimits) {
    this.#onRequest = onRequest;
    this.#limits = limits;
    this.#server = createServer({
      settings: {
        maxConcurrentStreams: MAX_STREAMS,
        maxHeaderListSize: limits.maxHeaderSize,
        initialWindowSize: STREAM_WINDOW_BYTES,
      },
      // Each cookie is a header of its own here. Every header counts 32 bytes, so the size is the bound.
      maxHeaderListPairs: limits.maxHeaderSize / 32,
      maxSendHeaderBlockLength: 4 * limits.maxHeaderSize,
      // In megabytes: enough for every stream's largest headers and one slice of its response.
      maxSessionMemory: 20,
    });
  }

  /** Takes over a socket whose client chose HTTP/2 in the TLS handshake. */
  accept(socket: Socket): void {
    // The server makes the session before `emit` returns.
    this.#server.once('session', (session) => {
      const connection = new Connection(session, socket, this.#onRequest, this.#limits);
      this.#connections.add(connection);
      socket.once('close', () => this.#connections.delete(connection));
      if (this.#isDraining) connection.drain();
    });
    this.#server.emit('connection', socket);
  }

  drain(): void {
    this.#isDraining = true;
    for (const connection of this.#connections) connection.drain();
  }
}
