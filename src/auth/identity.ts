import { LRUCache } from 'lru-cache';
import type { Identity, User } from '../http/exchange.js';
import { headerList, headerText } from '../call/header-rules.js';
import { withoutUnverifiedEmail } from './jwt/claims.js';

/** An identity, and the time up to which it holds without another check, in milliseconds since 1970. */
export interface Verified {
  readonly identity: Identity;
  readonly until: number;
}

/** Requests share an identity, so it is frozen. */
export function identityOf(user: User, facts?: Omit<Identity, 'user' | 'headers'>): Identity {
  const headers: Record<string, string> = {
    'x-aggregator-username': headerText(user.username),
    'x-aggregator-scopes': headerList(user.scopes),
  };
  if (user.token) headers.authorization = `Bearer ${user.token}`;
  const claims = Object.freeze(withoutUnverifiedEmail(user.claims));
  Object.freeze(user.scopes);
  return Object.freeze({
    unverifiedClaims: claims === user.claims ? undefined : user.claims,
    ...facts,
    user: Object.freeze({ ...user, claims }),
    headers: Object.freeze(headers),
  });
}

/** The same caller, for whom services get this `Authorization` header, or none. */
export function withAuthorization(identity: Identity, authorization: string | undefined): Identity {
  const { authorization: _replaced, ...headers } = identity.headers;
  return Object.freeze({
    ...identity,
    headers: Object.freeze(authorization ? { ...headers, authorization } : headers),
  });
}

/** The same caller as a user of this provider, under the name that they have on the route. */
export function withProvider(identity: Identity, provider: string, username: string): Identity {
  return Object.freeze({
    ...identity,
    provider,
    user: Object.freeze({ ...identity.user, username }),
    headers: Object.freeze({ ...identity.headers, 'x-aggregator-username': headerText(username) }),
  });
}

/** True also when no scope is wanted. */
export function hasAnyScope({ user }: Identity, wanted: readonly string[]): boolean {
  return wanted.length === 0 || wanted.some((scope) => user.scopes.includes(scope));
}

const MAX_BYTES = 10 * 2 ** 20;
/** Each entry is charged at least this much, so MAX_BYTES also limits the cache to 10,240 entries. */
const BYTES_PER_ENTRY = 1024;

/** Credentials that were verified, by their text. An entry is never given out past its time. */
export class VerifiedCache<Entry extends Verified = Verified> {
  readonly #entries = new LRUCache<string, Entry>({ maxSize: MAX_BYTES });

  get(credential: string): Entry | undefined {
    const entry = this.#entries.get(credential);
    return entry && entry.until > Date.now() ? entry : undefined;
  }

  /** `textLength` is the length of the whole header, because V8 keeps a string in memory while a slice of it lives. */
  set(credential: string, entry: Entry, textLength = credential.length): void {
    const size = BYTES_PER_ENTRY + textLength + 2 * (entry.identity.user.token?.length ?? 0);
    this.#entries.set(credential, entry, { size });
  }
}
