import { EventEmitter } from 'node:events';
import { IncomingMessage, METHODS, type IncomingHttpHeaders } from 'node:http';
import { constants, type IncomingHttpHeaders as StreamHeaders, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';

export type Endpoints = Pick<
  Socket,
  'remoteAddress' | 'remoteFamily' | 'remotePort' | 'localAddress' | 'localPort'
> & { encrypted?: true };

/** What `request.socket` is over HTTP/2. It stands for one stream, so destroying it leaves the connection's others alone. */
export class StreamSocket extends EventEmitter {
  readonly isHttp2Stream = true;
  destroyed = false;
  /** Whether the gateway ended the stream, and not the client. */
  wasCut = false;
  readonly #stream: ServerHttp2Stream;

  constructor(stream: ServerHttp2Stream, endpoints: Endpoints) {
    super();
    Object.assign(this, endpoints);
    this.#stream = stream;
    // After a reset with NO_ERROR, Node would keep the stream until its unread data had been read.
    stream.once('aborted', () => process.nextTick(() => stream.destroy()));
    stream.once('close', () => {
      this.destroyed = true;
      this.emit('close');
    });
  }

  get closed(): boolean {
    return this.destroyed;
  }

  get writable(): boolean {
    return !this.#stream.closed && !this.#stream.destroyed;
  }

  destroy(): this {
    this.wasCut ||= this.writable;
    // Without an error the reset would say NO_ERROR, and a client would take half a response for a whole one.
    this.#stream.destroy(new Error('the stream was cut'));
    return this;
  }

  // Middleware that streams events often tunes its socket, but this connection is shared.
  setTimeout(): this {
    return this;
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }
}

const KNOWN_METHODS = new Set(METHODS);

/**
 * Why the HTTP/1.1 parser would have refused this request, if it would. HTTP/2 allows any word as a method, and a
 * rule for DELETE must not miss a `delete` that the upstream reads as one.
 */
export function faultOf(headers: StreamHeaders): string | undefined {
  const { ':method': method = '', ':path': path = '', ':authority': authority, host } = headers;
  if (!KNOWN_METHODS.has(method)) return 'The method is unknown.';
  if (!/^[\x21-\x7e\x80-\xff]+$/.test(path)) return 'The request target is not a path.';
  const isOneHost = authority === undefined || host === undefined || host === authority;
  return isOneHost ? undefined : 'The request must name one valid host.';
}

/** An HTTP/2 request in the shape of an HTTP/1.1 one, which is what Koa, middleware and every stage expect. */
export class StreamRequest extends IncomingMessage {
  readonly #stream: ServerHttp2Stream;
  #isReading = false;
  #isDropped = false;

  constructor(stream: ServerHttp2Stream, socket: StreamSocket, headers: StreamHeaders) {
    super(socket as unknown as Socket);
    this.#stream = stream;
    this.httpVersion = '2.0';
    this.httpVersionMajor = 2;
    this.httpVersionMinor = 0;
    this.method = headers[':method'];
    this.url = headers[':path'];
    const plain: IncomingHttpHeaders = { host: headers[':authority'] ?? headers.host ?? '' };
    for (const name of Object.keys(headers)) if (!name.startsWith(':')) plain[name] = headers[name];
    // This is how HTTP/1.1 says that a body of unknown length follows, and body parsers look for it.
    if (!stream.endAfterHeaders && plain['content-length'] === undefined)
      plain['transfer-encoding'] = 'chunked';
    this.headers = plain;
    for (const name of Object.keys(plain)) {
      const value = plain[name] ?? [];
      for (const item of typeof value === 'string' ? [value] : value) this.rawHeaders.push(name, item);
    }
    if (stream.endAfterHeaders) this.#finish();
    else this.#watchEnd();
  }

  /**
   * After a whole response, tells the client to stop sending its body (RFC 9113, 8.1). That waits `graceMs`, because
   * some clients drop a response that they have not read yet when the reset comes.
   */
  dropRest(graceMs: number): void {
    if (this.complete || this.#stream.destroyed) return;
    this.resume();
    const timer = setTimeout(() => {
      this.#isDropped = true;
      this.#stream.close();
    }, graceMs).unref();
    this.#stream.once('close', () => clearTimeout(timer));
  }

  override _read(): void {
    const stream = this.#stream;
    if (!this.#isReading) {
      this.#isReading = true;
      stream.on('data', (chunk) => this.push(chunk) || stream.pause());
    }
    stream.resume();
  }

  override _destroy(error: Error | null, done: (error?: Error | null) => void): void {
    if (!this.complete) this.socket.destroy();
    // As in Node's own requests, an error that nobody listens for must not end the process.
    done(this.listenerCount('error') > 0 ? error : null);
  }

  /** From the start, since an empty body ends whether or not anyone reads it. */
  #watchEnd(): void {
    const stream = this.#stream;
    // Node ends a stream that was reset too, and half a body must not pass for a whole one.
    stream.once('end', () => {
      const isCut = this.#isDropped || stream.aborted || stream.rstCode > constants.NGHTTP2_NO_ERROR;
      if (!isCut) this.#finish();
    });
    stream.once('close', () => this.complete || this.destroy(new Error('aborted')));
  }

  #finish(): void {
    this.complete = true;
    this.push(null);
  }
}
