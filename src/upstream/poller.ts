import { Cancellation } from '../http/cancellation.js';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 5000;
const PATIENCE_MS = 5000;

export interface PollJob {
  /** Milliseconds from one good attempt to the next. */
  interval: number;
  /** Learns something from a service, or throws. The cancellation fires on `close`. */
  attempt(cancellation: Cancellation): Promise<void>;
  /** `isRepeat`: the attempt before this one failed too. */
  onFailure(error: unknown, isRepeat: boolean): void;
}

/** Repeats a job in the background, starting now, and sooner after a failure. */
export class Poller {
  /** Resolves when the first attempt has ended, well or badly, or has taken too long to wait for. */
  readonly started: Promise<void>;
  readonly #job: PollJob;
  readonly #cancellation = new Cancellation();
  #timer: NodeJS.Timeout | undefined;
  #failures = 0;

  constructor(job: PollJob) {
    this.#job = job;
    this.started = new Promise((resolve) => {
      const patience = setTimeout(resolve, PATIENCE_MS).unref();
      void this.#run().finally(() => {
        clearTimeout(patience);
        resolve();
      });
    });
  }

  close(): void {
    clearTimeout(this.#timer);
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
    if (!this.#cancellation.reason) this.#timer = setTimeout(() => void this.#run(), delay).unref();
  }
}
