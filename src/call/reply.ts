import { AsyncResource } from 'node:async_hooks';
import { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { inNextBatch } from '../http/batch.js';
import { isTransferCoded } from '../http/body.js';
import type { Cancellable, Cancellation } from '../http/cancellation.js';
import type { HeaderMap } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';
import { BYTES_PER_TURN, concatInTurns, COPIED_BYTES_PER_TURN } from '../json/turns.js';
import type { BodyMeter } from '../overload/body-meter.js';
import { mayTakeTurns } from '../overload/request-memory.js';
import type { ServiceAddress } from './address.js';
import { CallFailure } from './call.js';
import type { InstanceHealth } from './instances/health.js';

const READ_AHEAD_BYTES = 64 * 1024;
const STALL_MS = 100;
/** After a stall, a call gets its time-out once more, but no more than this. */
const MAX_GRACE_MS = 1000;

/**
 * One attempt at a call, as undici reports it. `ready` settles when the headers are in or, given
 * `maxBytes`, when the whole body is; the time-out runs until then.
 */
export class Reply implements Dispatcher.DispatchHandler, Cancellable {
  readonly ready: Promise<void>;
  readonly address: ServiceAddress;
  status = 0;
  headers: HeaderMap = {};
  /** Whether any of the request may have reached the service. */
  wasSent = false;
  isComplete = false;
  /** It answers another URL than the call's, to which redirects led. */
  wasRedirected = false;
  /** Told when the service breaks off a body that is being streamed. */
  onBreak: ((failure: CallFailure) => void) | undefined;
  /** Told when a body that is being streamed has ended: whole, or with this error. */
  onEnd: ((error?: Error) => void) | undefined;
  /** Told when an answer whose status was good turns out to be a failure. */
  onFault: (() => void) | undefined;
  /** Of the instance that this counts as a success for. */
  health: InstanceHealth | undefined;
  /** Charged for a body that is read whole, while more of it is to come. */
  meter: BodyMeter | undefined;

  readonly #timer: NodeJS.Timeout;
  readonly #maxBytes: number | undefined;
  readonly #cancellation: Cancellation | undefined;
  #timedSince = performance.now();
  #resolve!: () => void;
  #reject!: (error: Error) => void;
  #controller: Dispatcher.DispatchController | undefined;
  #chunks: Buffer[] = [];
  #length = 0;
  /** When a streamed body last moved, or its reader last asked for more. */
  #movedAt = 0;
  #pauseAt = BYTES_PER_TURN;
  #error: Error | undefined;
  #stream: Readable | undefined;
  /** The async context of the stream's reader. undici calls back in that of whoever opened the connection. */
  #reader: AsyncResource | undefined;

  constructor(address: ServiceAddress, timeout: number, cancellation?: Cancellation, maxBytes?: number) {
    this.ready = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.address = address;
    this.#maxBytes = maxBytes;
    this.#cancellation = cancellation;
    // undici's own timers are up to a second late.
    this.#timer = setTimeout(() => this.#timeOut(timeout), timeout);
    cancellation?.add(this);
  }

  /** The body, once `isComplete`. */
  get body(): Buffer {
    const [first] = this.#chunks;
    if (first?.length === this.#length) return first;
    // The pieces are let go, or the body would be held twice.
    const whole = Buffer.concat(this.#chunks, this.#length);
    this.#chunks = [whole];
    return whole;
  }

  /** For how long the service has kept a streamed body waiting. A reader that holds it up is not the service's fault. */
  get silentMs(): number {
    return this.#controller?.paused ? 0 : performance.now() - this.#movedAt;
  }

  /** Says that the body is not what the service owes, such as a page in place of JSON. */
  reportUnusable(): void {
    this.health?.recordUnusable();
    this.onFault?.();
  }

  /** The body as it arrives. A slow reader slows the service, and destroying the stream ends the call. */
  toStream(): Readable {
    const stream = new Readable({
      highWaterMark: READ_AHEAD_BYTES,
      read: () => {
        if (this.#controller?.paused) this.#movedAt = performance.now();
        this.#controller?.resume();
      },
      destroy: (error, done) => {
        this.discard();
        done(error);
      },
    });
    this.#stream = stream;
    this.#reader = new AsyncResource('MeldgateReply');
    for (const chunk of this.#chunks.splice(0)) stream.push(chunk);
    if (this.#error) stream.destroy(this.#error);
    else if (this.isComplete) stream.push(null);
    return stream;
  }

  /** Starts the time-out again: an upload that moves is not a slow service. */
  extend(): void {
    if (this.status !== 0 || this.#error) return;
    this.#timer.refresh();
    this.#timedSince = performance.now();
  }

  discard(): void {
    if (!this.isComplete && !this.#error) this.cancel(new Error('the answer is no longer wanted'));
  }

  cancel(reason: Error): void {
    if (this.isComplete || this.#error) return;
    this.#error = reason;
    this.#finish();
    this.#reject(reason);
    if (reason instanceof CallFailure) this.onBreak?.(reason);
    this.onEnd?.(reason);
    this.#controller?.abort(reason);
    this.#reader?.runInAsyncScope(() => this.#stream?.destroy(reason));
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#error) controller.abort(this.#error);
    else this.wasSent = true;
  }

  onResponseStart(_controller: Dispatcher.DispatchController, status: number, headers: HeaderMap): void {
    if (status < 200) return;
    if (isTransferCoded(headers))
      return this.cancel(new CallFailure('unreadable', 'it has a transfer coding'));
    this.status = status;
    this.headers = headers;
    if (this.#maxBytes !== undefined) return;
    clearTimeout(this.#timer);
    this.#movedAt = performance.now();
    inNextBatch(this.#resolve);
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    this.#length += chunk.length;
    if (this.onEnd) this.#movedAt = performance.now();
    const stated = Number(this.headers['content-length']) || 0;
    const expected = Math.max(this.#length, stated);
    if (expected > (this.#maxBytes ?? Infinity)) return this.cancel(new CallFailure('oversized'));
    if (!this.#stream) this.#chunks.push(chunk);
    const hasRoom = this.#stream ? this.#push(chunk) : this.#length <= READ_AHEAD_BYTES;
    // Paused on the last piece, undici would take a connection that closes meanwhile for a broken answer.
    if (this.#length === stated) return;
    if (this.#maxBytes !== undefined) this.#pace(controller, expected);
    else if (!hasRoom) controller.pause();
  }

  onResponseEnd(): void {
    this.isComplete = true;
    this.#finish();
    this.onEnd?.();
    this.#push(null);
    if (this.#maxBytes === undefined) return;
    if (this.#length > COPIED_BYTES_PER_TURN && mayTakeTurns())
      this.#joinChunks().then(this.#resolve, this.#reject);
    else inNextBatch(this.#resolve);
  }

  onResponseError(_controller: Dispatcher.DispatchController, error: Error): void {
    this.#controller = undefined;
    // These two end with their headers, but undici misses the body if they name a length, as a 304 rightly may.
    if (this.status === 204) delete this.headers['content-length'];
    if (this.status === 204 || this.status === 304) return this.onResponseEnd();
    // An HttpProblem here comes from the client's own body.
    this.cancel(
      error instanceof HttpProblem
        ? error
        : new CallFailure(this.status === 0 ? 'unreachable' : 'broken', error),
    );
  }

  /** A timer that is late shows that the process was stalled, and may not have sent the call or read its answer. */
  #timeOut(timeout: number): void {
    const since = this.#timedSince;
    const giveUp = (): void => {
      const isStreaming = this.status !== 0 && this.#maxBytes === undefined;
      if (isStreaming || this.isComplete || this.#error || this.#timedSince !== since) return;
      this.cancel(this.meter?.shedIfDelayed() ?? new CallFailure('slow'));
    };
    if (performance.now() - since - timeout < STALL_MS) giveUp();
    else setTimeout(giveUp, Math.min(timeout, MAX_GRACE_MS)).unref();
  }

  #push(chunk: Buffer | null): boolean | undefined {
    return this.#reader?.runInAsyncScope(() => this.#stream?.push(chunk));
  }

  /** Holds a body that is read whole while it waits for memory, or has had its share of this turn. */
  #pace(controller: Dispatcher.DispatchController, expected: number): void {
    // A body that states its length waits for all of its memory before it holds any.
    this.meter?.coverOrPause(expected, controller, (reason) => this.cancel(reason));
    if (this.#length < this.#pauseAt || controller.paused || !mayTakeTurns()) return;
    // Node would read megabytes from this socket before it looks at another.
    this.#pauseAt = this.#length + BYTES_PER_TURN;
    controller.pause();
    setImmediate(() => controller.resume());
  }

  async #joinChunks(): Promise<void> {
    this.#chunks = [await concatInTurns(this.#chunks)];
  }

  #finish(): void {
    clearTimeout(this.#timer);
    this.#cancellation?.remove(this);
  }
}
