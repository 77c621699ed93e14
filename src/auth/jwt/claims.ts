import { decodeJwt } from 'jose/jwt/decode';
import { claimAt } from '../../config/placeholders.js';

export type Claims = Readonly<Record<string, unknown>>;

const NAME_CLAIMS = ['username', 'user_name', 'preferred_username', 'email', 'sub'];

/** A token's claims, without checking its signature. A token that is not a JWT has none. */
export function readClaims(token: string | undefined): Claims {
  try {
    return token === undefined ? {} : decodeJwt(token);
  } catch {
    return {};
  }
}

/** Without `email_verified`, an address counts as verified. Some providers, such as Cognito, send the claim as text. */
export function isEmailUnverified({ email_verified: verified }: Claims): boolean {
  return verified !== undefined && verified !== true && verified !== 'true';
}

/** Whether a value is the address in `email`, which anyone may have typed in at the provider. */
export function isUnverifiedEmail(claims: Claims, value: unknown): boolean {
  const { email } = claims;
  if (!isEmailUnverified(claims) || typeof email !== 'string' || typeof value !== 'string') return false;
  return value.toLowerCase() === email.toLowerCase();
}

/**
 * Drops an unverified address from every claim, such as `preferred_username`. `sub` stays, since the
 * provider assigns it.
 */
export function withoutUnverifiedEmail(claims: Claims): Claims {
  if (!isEmailUnverified(claims)) return claims;
  return Object.fromEntries(
    Object.entries(claims).filter(
      ([name, value]) => name === 'sub' || (name !== 'email' && !isUnverifiedEmail(claims, value)),
    ),
  );
}

export function usernameIn(all: Claims, claim?: string): string | undefined {
  const claims = withoutUnverifiedEmail(all);
  for (const value of claim ? [claimAt(claims, claim)] : NAME_CLAIMS.map((name) => claims[name])) {
    if (typeof value === 'string' && value !== '') return value;
    if (Number.isSafeInteger(value)) return String(value);
  }
  return undefined;
}

/** Why `username_claim` gave no name, for the log. */
export function whyNameless(claims: Claims, claim: string): string {
  const isUnverified = isUnverifiedEmail(claims, claimAt(claims, claim));
  return `the claim ${claim} holds ${isUnverified ? 'an unverified address' : 'no name'}`;
}

export function scopesIn(claims: Claims, claim?: string): string[] {
  const value = claim ? claimAt(claims, claim) : (claims.scope ?? claims.scp);
  const scopes: unknown[] = typeof value === 'string' ? value.split(' ') : Array.isArray(value) ? value : [];
  return scopes.filter((scope): scope is string => typeof scope === 'string' && scope !== '');
}
