import { createHash } from 'node:crypto';
import type { Verified } from '../identity.js';
import { readClaims, type Claims } from '../jwt/claims.js';

/** What an identity provider handed out. Times are in milliseconds since 1970. */
export interface Tokens {
  /** Empty where it was left out of the cookie. */
  access: string;
  refresh?: string;
  id?: string;
  /** The claims that the config reads, of each token that was left out of the cookie. */
  extracts?: { id?: Claims; access?: Claims };
  /** Both are absent when the provider names no lifetime. */
  expiresAt?: number;
  refreshAt?: number;
}

/** The user and tokens that a sign-in gives. It goes into the session cookie, so its shape is a stored format. */
export interface Account {
  /** A digest of the settings under which the user signed in: see `stampOf`. */
  stamp: string;
  username: string;
  /** The provider's lasting ID of the user, where no ID token holds it. */
  subject?: string;
  scopes?: string[];
  tokens?: Tokens;
  /** The claims from userinfo that the config reads: see provider/login-claims.ts. */
  claims?: Claims;
  /** The claims that the provider would not give, or not in full. */
  unreadClaims?: string[];
  /** userinfo failed at the last refresh, so `claims` may be out of date. */
  hasStaleClaims?: true;
}

/** One way to sign in. Its methods reject with a Refusal when the account is no longer good. */
export interface AccountSource {
  owns(account: Account): boolean;
  identify(account: Account): Promise<Verified>;
  refresh?(account: Account, refreshToken: string): Promise<Account>;
  /** The account with no more than the config needs, for when the whole is too large for the cookie. */
  shrink?(account: Account): Promise<Account>;
}

export function idClaimsOf(tokens: Tokens | undefined): Claims {
  return tokens?.extracts?.id ?? readClaims(tokens?.id);
}

export function isSameUser(one: Account, other: Account): boolean {
  return (
    one.stamp === other.stamp &&
    one.username === other.username &&
    one.subject === other.subject &&
    idClaimsOf(one.tokens).sub === idClaimsOf(other.tokens).sub
  );
}

/** Names one person on the routes that share a session, whatever the provider calls them later. */
export function ownerOf(scope: string, { stamp, username, subject, tokens }: Account): string {
  const sub = subject ?? idClaimsOf(tokens).sub;
  return stampOf(scope, stamp, ...(typeof sub === 'string' ? ['sub', sub] : ['name', username]));
}

/** A digest of the settings that a login rests on. When one of them changes, the login ends. */
export function stampOf(...settings: string[]): string {
  return createHash('sha256').update(JSON.stringify(settings)).digest('base64url').slice(0, 22);
}
