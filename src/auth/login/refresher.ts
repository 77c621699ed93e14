import { setTimeout as sleep } from 'node:timers/promises';
import { describeError } from '../../http/problem.js';
import type { Log } from '../../observe/log.js';
import { SingleFlight } from '../../store/single-flight.js';
import type { Store } from '../../store/store.js';
import type { AccountSource } from '../account.js';
import { Limiter, tooBusy } from '../limiter.js';
import { ProviderFailure, Refusal } from '../refusal.js';
import { dueAt, hasExpiredTokens, type Login } from './login.js';
import type { Seal } from './seal.js';

const REFRESHES = 16;
/** Longer than a refresh can take, with its wait in line and discovery. */
const LOCK_MS = 60_000;
const PAUSE_AFTER_FAILURE_MS = 2000;
const POLL_MS = 50;
const MAX_WAIT_MS = 12_000;
/** How long a request whose token is still good waits for a new one. */
const PATIENCE_MS = 2000;

/**
 * Refreshes a login's tokens once, however many requests and replicas race. The newest tokens stay in the
 * store, sealed, for requests that still carry an older cookie.
 */
export class Refresher {
  readonly #store: Store;
  readonly #seal: Seal;
  readonly #log: Log;
  readonly #lane = new Limiter(REFRESHES);
  readonly #renewals = new SingleFlight<Login>();

  constructor(store: Store, seal: Seal, log: Log) {
    this.#store = store;
    this.#seal = seal;
    this.#log = log;
  }

  /** The login with its newest tokens. Rejects with a Refusal when the provider has ended it. */
  async renew(login: Login, source: AccountSource): Promise<Login> {
    const renewal = this.#renewals.run(`${login.id}:${login.generation}`, () => this.#renew(login, source));
    if (hasExpiredTokens(login)) return renewal;
    const renewed = await Promise.race([renewal, sleep(PATIENCE_MS, login, { ref: false })]);
    return hasExpiredTokens(renewed) ? renewal : renewed;
  }

  async #renew(carried: Login, source: AccountSource): Promise<Login> {
    const deadline = performance.now() + MAX_WAIT_MS;
    let login = carried;
    try {
      while (performance.now() < deadline) {
        login = await this.#newest(login);
        if (dueAt(login) > Date.now()) return login;
        // Each generation has its own lock, never released, so a spent refresh token is not sent again.
        const lock = `refresh:${login.id}:${login.generation}`;
        if (await this.#store.claim(lock, 'running', LOCK_MS))
          return await this.#refresh(login, source, lock);
        if ((await this.#store.get(lock)) === 'failed')
          throw new ProviderFailure('a refresh has just failed');
        if (!(await this.#store.isLive(login))) throw new Refusal('the login was ended');
        await sleep(POLL_MS, undefined, { ref: false });
      }
      throw tooBusy();
    } catch (error) {
      if (error instanceof Refusal || hasExpiredTokens(login)) throw error;
      return login;
    }
  }

  async #newest(login: Login): Promise<Login> {
    const stored = this.#seal.open((await this.#store.get(`tokens:${login.id}`)) ?? '') as Login | undefined;
    return stored?.id === login.id && stored.generation > login.generation ? stored : login;
  }

  async #refresh(login: Login, source: AccountSource, lock: string): Promise<Login> {
    try {
      const token = login.account.tokens?.refresh;
      const account = token && (await this.#lane.run(async () => source.refresh?.(login.account, token)));
      if (!account) throw new Refusal('the login has no refresh token');
      const renewed = { ...login, generation: login.generation + 1, account };
      // The old refresh token may be spent, so the new one must reach the cookie even without the store.
      await this.#store
        .set(`tokens:${login.id}`, this.#seal.close(renewed), login.endsAt - Date.now())
        .catch(() => {});
      return renewed;
    } catch (error) {
      if (error instanceof Refusal) {
        await this.#store.endLogin(login);
      } else {
        this.#log.warn({ reason: describeError(error) }, 'a refresh failed');
        await this.#store.set(lock, 'failed', PAUSE_AFTER_FAILURE_MS);
      }
      throw error;
    }
  }
}
