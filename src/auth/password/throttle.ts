import { createHash } from 'node:crypto';
import { HttpProblem } from '../../http/problem.js';
import { networkOf } from '../../routing/client.js';
import { Counters } from '../../store/counters.js';
import type { Store } from '../../store/store.js';
import { Refusal } from '../refusal.js';
import type { Semaphore } from '../semaphore.js';

const MAX_FAILURES = 10;
const WINDOW_MS = 60_000;
/** A few long names must not push the counts of others out of memory. */
const MAX_KEY_LENGTH = 100;

// Providers ignore case, accents and spaces in a name, so `Ada` and `ada ` must share one count.
function keyOf(ip: string, username: string): string {
  const name = username
    .normalize('NFKD')
    .replaceAll(/[\s\p{M}]/gu, '')
    .toLowerCase();
  return `${networkOf(ip)} ${name.slice(0, MAX_KEY_LENGTH)}`;
}

/** Bounds the guesses at one name's password from one address. */
export class Throttle {
  readonly #store: Store;
  /** Counts in this process while the store is down. */
  readonly #spare = new Counters();
  /** Attempts in this process that have not succeeded, whether or not they got a verdict. */
  readonly #unproven = new Counters();

  constructor(store: Store) {
    this.#store = store;
  }

  /**
   * True after too many attempts. Cached passwords must not be used then, or a right guess would bypass the
   * throttle.
   */
  isSuspect(ip: string, username: string): boolean {
    return !this.#unproven.isEmpty && this.#unproven.peek(keyOf(ip, username)) >= MAX_FAILURES;
  }

  /** Runs `check` when `semaphore` has room, or throws 429. A Refusal from it counts as a failure. */
  async attempt<Result>(
    ip: string,
    username: string,
    semaphore: Semaphore,
    check: () => Promise<Result>,
  ): Promise<Result> {
    const key = keyOf(ip, username);
    this.#unproven.count(key, WINDOW_MS);
    const result = await semaphore.run(() => this.#counted(key, check));
    this.#unproven.uncount(key);
    return result;
  }

  // An attempt is counted before the check and uncounted unless it is refused, so that concurrent guesses all count.
  async #counted<Result>(key: string, check: () => Promise<Result>): Promise<Result> {
    const storeKey = `guess:${createHash('sha256').update(key).digest('base64url')}`;
    const shared = await this.#store.count(storeKey, WINDOW_MS).catch(() => undefined);
    const { count, resetInMs } = shared ?? this.#spare.count(storeKey, WINDOW_MS);
    let hasFailed = false;
    try {
      if (count > MAX_FAILURES) {
        throw new HttpProblem(429, 'Too many failed attempts. Wait a minute, then try again.', {
          headers: { 'retry-after': String(Math.max(1, Math.ceil(resetInMs / 1000))) },
        });
      }
      return await check();
    } catch (error) {
      hasFailed = error instanceof Refusal;
      throw error;
    } finally {
      if (!hasFailed && shared) await this.#store.uncount(storeKey).catch(() => {});
      else if (!hasFailed) this.#spare.uncount(storeKey);
    }
  }
}
