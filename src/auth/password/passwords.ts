import type { Verified } from '../identity.js';
import { textHoldsKey } from '../keys.js';
import { Refusal } from '../refusal.js';
import { Semaphore } from '../semaphore.js';
import type { Account, AccountSource } from '../session/account.js';
import type { LocalUsers } from './local-users.js';
import type { Throttle } from './throttle.js';

const MAX_LENGTH = 1024;
// Attempts count against the throttle while they run, so fewer may run at once than the throttle allows.
const BCRYPT_RUNS = 2;
const GRANTS = 8;

export interface Credentials {
  username: string;
  password: string;
}

export interface SignedIn extends Verified {
  account: Account;
}

export interface PasswordSource extends AccountSource {
  signIn(username: string, password: string): Promise<Account>;
}

type Share = (check: () => Promise<SignedIn>) => Promise<SignedIn>;

/** Checks names and passwords, for the form and for Basic alike. */
export class Passwords {
  readonly throttle: Throttle;
  readonly #users: LocalUsers;
  readonly #provider: PasswordSource | undefined;
  readonly #localSlots = new Semaphore(BCRYPT_RUNS);
  readonly #providerSlots = new Semaphore(GRANTS);

  constructor(users: LocalUsers, provider: PasswordSource | undefined, throttle: Throttle) {
    this.#users = users;
    this.#provider = provider;
    this.throttle = throttle;
  }

  /** Rejects with a Refusal if the credentials are wrong. `share` lets the caller reuse a cached or running check. */
  async check(ip: string, credentials: Credentials, share: Share = (check) => check()): Promise<SignedIn> {
    try {
      return await this.#check(ip, credentials, share);
    } catch (error) {
      const { username } = credentials;
      throw Refusal.noting(error, { user: this.#users.has(username) ? username : undefined, isSignIn: true });
    }
  }

  async #check(ip: string, { username, password }: Credentials, share: Share): Promise<SignedIn> {
    // A directory behind the provider may take an empty password for an anonymous sign-in.
    if ([username, password].some(({ length }) => length === 0 || length > MAX_LENGTH)) {
      throw new Refusal('the name or the password is empty or too long');
    }
    if (textHoldsKey(username) || textHoldsKey(password)) throw new Refusal('a key was sent as a password');
    // A local user's password, right or wrong, is never shown to the provider.
    const source = this.#provider && !this.#users.has(username) ? this.#provider : this.#users;
    const semaphore = source === this.#users ? this.#localSlots : this.#providerSlots;
    return this.throttle.attempt(ip, username, semaphore, () =>
      share(async () => {
        const account = await source.signIn(username, password);
        return { account, ...(await source.identify(account)) };
      }),
    );
  }
}
