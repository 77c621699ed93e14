import type { MemoryAccount } from './memory-pool.js';

/** A transfer that can be held while its memory is waited for. */
export interface Pausable {
  pause(): void;
  resume(): void;
}

/** Charges one body to a request's account as it grows. A retry or a redirect reuses what was charged. */
export class BodyMeter {
  readonly #account: MemoryAccount;
  #charged = 0;

  constructor(account: MemoryAccount) {
    this.#account = account;
  }

  /** Makes sure that the body is charged at least this much in all. Gives a promise only if it has to wait. */
  cover(bytes: number): Promise<void> | undefined {
    const more = bytes - this.#charged;
    if (more <= 0) return undefined;
    const waiting = this.#account.reserveBody(more, bytes);
    if (!waiting) this.#charged += more;
    return waiting?.then(() => void (this.#charged += more));
  }

  /** Like `cover`, but holds the transfer while it waits, and tells `fail` if there is no memory. */
  coverOrPause(bytes: number, transfer: Pausable, fail: (reason: Error) => void): void {
    try {
      const waiting = this.cover(bytes);
      if (!waiting) return;
      transfer.pause();
      waiting.then(() => transfer.resume()).catch(fail);
    } catch (error) {
      fail(error as Error);
    }
  }

  /** For a call that ran out of time. If the gateway kept it waiting, the request is shed and the service not blamed. */
  shedIfDelayed(): Error | undefined {
    return this.#account.shedIfDelayed();
  }

  /** The body was dropped. */
  refund(): void {
    this.#account.giveBack(this.#charged);
    this.#charged = 0;
  }
}
