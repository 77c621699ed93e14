import { createHash, timingSafeEqual } from 'node:crypto';
import type { AuthSettings } from '../../config/schema/auth.js';
import { stampOf, type Account, type AccountSource } from '../session/account.js';
import { identityOf, type Verified } from '../identity.js';
import { Refusal } from '../refusal.js';
import { isBcryptHash, matchesBcrypt } from './bcrypt.js';

type LocalUser = AuthSettings['basic_auth'][number] & { stamp: string };

function isSameText(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}

/** The users that the config lists. Of two with one name, the later counts. */
export class LocalUsers implements AccountSource {
  readonly #users: ReadonlyMap<string, LocalUser>;
  readonly #decoyHash: string | undefined;

  constructor(users: AuthSettings['basic_auth']) {
    this.#users = new Map(
      users.map((user) => [
        user.username,
        { ...user, stamp: stampOf('basic', user.username, user.password) },
      ]),
    );
    this.#decoyHash = users.map(({ password }) => password).find(isBcryptHash);
  }

  has(username: string): boolean {
    return this.#users.has(username);
  }

  async signIn(username: string, password: string): Promise<Account> {
    const user = this.#users.get(username);
    const expected = user?.password ?? '';
    const isHashed = isBcryptHash(expected);
    const matches = isHashed ? await matchesBcrypt(password, expected) : isSameText(password, expected);
    if (user && matches) return { stamp: user.stamp, username };
    // Every failure takes as long as a hashed user's, or its speed would tell which names exist.
    if (!isHashed && this.#decoyHash) await matchesBcrypt(password, this.#decoyHash);
    throw new Refusal(user ? 'wrong password' : 'unknown user');
  }

  owns({ username, stamp }: Account): boolean {
    return this.#users.get(username)?.stamp === stamp;
  }

  identify({ username }: Account): Promise<Verified> {
    const scopes = [...(this.#users.get(username)?.scopes ?? [])];
    const identity = identityOf({ username, scopes, claims: {} }, { isListed: true });
    return Promise.resolve({ identity, until: Infinity });
  }
}
