import { createHash } from 'node:crypto';
import type { Verified } from '../identity.js';
import type { Claims } from '../jwt/claims.js';

/** What an identity provider handed out. Times are in milliseconds since 1970. */
export interface Tokens {
  access: string;
  refresh?: string;
  id?: string;
  /** Both are absent when the provider names no lifetime. */
  expiresAt?: number;
  refreshAt?: number;
}

/** What a sign-in leaves behind. It goes into the login cookie, so its shape is a stored format. */
export interface Account {
  /** Ties it to the config that let it in: see `stampOf`. */
  stamp: string;
  username: string;
  scopes?: string[];
  tokens?: Tokens;
  /** The claims from userinfo that the config reads: see provider/login-claims.ts. */
  claims?: Claims;
  /** userinfo failed at the last refresh, so `claims` may be out of date. */
  hasStaleClaims?: true;
}

/** One way to sign in. Its methods reject with a Refusal when the account is no longer good. */
export interface AccountSource {
  owns(account: Account): boolean;
  identify(account: Account): Promise<Verified>;
  refresh?(account: Account, refreshToken: string): Promise<Account>;
}

/** A digest of the settings that a login rests on. When one of them changes, the login ends. */
export function stampOf(...settings: string[]): string {
  return createHash('sha256').update(JSON.stringify(settings)).digest('base64url').slice(0, 22);
}
