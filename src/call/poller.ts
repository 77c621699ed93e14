import { Cancellation } from '../http/cancellation.js';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 5000;
const PATIENCE_MS = 5000;

/** How a job hands what it has learned to the same job in the next config. */
export interface Handover<Value> {
  /** Names what is polled, as JSON values. A job with another key, such as a changed URL, starts afresh. */
  key: readonly unknown[];
  /** The last good result, if there is one. It must not refer to its config, which is about to close. */
  save(): Value | undefined;
  /** Called before the first attempt, with what the previous config saved. */
  restore(value: Value): void;
}

export interface PollJob<Value = unknown> {
  /** Milliseconds from one good attempt to the next. */
  interval: number;
  /** Learns something from a service, or throws. The cancellation fires on `close`. */
  attempt(cancellation: Cancellation): Promise<void>;
  /** `isRepeat`: the attempt before this one failed too. */
  onFailure(error: unknown, isRepeat: boolean): void;
  handover?: Handover<Value>;
}

/** Repeats a job in the background, starting now, and sooner after a failure. */
export class Poller {
  /** Resolves when the first attempt has ended, well or badly, or has taken too long to wait for. */
  readonly attempted: Promise<void>;
  /** Resolves when requests should stop waiting for the job: at once after a handover, else as `attempted`. */
  readonly started: Promise<void>;
  readonly #job: PollJob;
  readonly #cancellation = new Cancellation();
  #timer: NodeJS.Timeout | undefined;
  #failures = 0;
  #isStopped = false;

  constructor(job: PollJob, isRestored = false) {
    this.#job = job;
    this.attempted = new Promise((resolve) => {
      const patience = setTimeout(resolve, PATIENCE_MS).unref();
      void this.#run().finally(() => {
        clearTimeout(patience);
        resolve();
      });
    });
    this.started = isRestored ? Promise.resolve() : this.attempted;
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** Starts no further attempt. One under way goes on, since a request may be waiting for it. */
  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  close(): void {
    this.stop();
    this.#cancellation.cancel(new Error('the route is closed'));
  }

  async #run(): Promise<void> {
    let delay = this.#job.interval;
    try {
      await this.#job.attempt(this.#cancellation);
      this.#failures = 0;
    } catch (error) {
      if (!this.#cancellation.reason) this.#job.onFailure(error, this.#failures > 0);
      delay = Math.min(delay, LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** this.#failures++);
    }
    if (!this.#isStopped) this.#timer = setTimeout(() => void this.#run(), delay).unref();
  }
}

/** The background jobs of one config. They stop when it is retired, and the next config inherits their results. */
export class Pollers {
  readonly #running = new Map<Poller, Handover<unknown> | undefined>();
  readonly #inherited = new Map<string, unknown>();
  /** Stopped jobs are dropped whenever the number of jobs has doubled. */
  #sweepAt = 0;
  #isStopped = false;

  constructor(previous?: Pollers) {
    for (const handover of previous ? previous.#running.values() : []) {
      const value = handover?.save();
      if (value !== undefined) this.#inherited.set(JSON.stringify(handover?.key), value);
    }
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** Whether the previous config left a result under this key. */
  hasInherited(key: readonly unknown[]): boolean {
    return this.#inherited.has(JSON.stringify(key));
  }

  start<Value>(job: PollJob<Value>): Poller {
    const { handover } = job;
    const inherited = handover && this.#inherited.get(JSON.stringify(handover.key));
    if (inherited !== undefined) handover?.restore(inherited as Value);
    const poller = new Poller(job, inherited !== undefined);
    // The jobs of instances come and go with DNS.
    if (this.#running.size >= this.#sweepAt) {
      for (const other of this.#running.keys()) if (other.isStopped) this.#running.delete(other);
      this.#sweepAt = 2 * this.#running.size;
    }
    this.#running.set(poller, handover);
    if (this.#isStopped) poller.stop();
    return poller;
  }

  /** Lets go of what was inherited, once every job has had its chance to claim it. */
  endHandover(): void {
    this.#inherited.clear();
  }

  /** Resolves when each job has made its first attempt, or after `patience` milliseconds. */
  async attempted(patience: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([
      Promise.all([...this.#running.keys()].map(({ attempted }) => attempted)),
      new Promise((resolve) => (timer = setTimeout(resolve, patience))),
    ]);
    clearTimeout(timer);
  }

  stop(): void {
    this.#isStopped = true;
    for (const poller of this.#running.keys()) poller.stop();
  }
}
