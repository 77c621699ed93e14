import { claimAt } from '../../config/placeholders.js';
import { isEmailUnverified, type Claims } from '../jwt/claims.js';

// An OIDC login keeps its tokens, and beside them only those claims from userinfo that the config reads. They are
// kept under the name or path that the config uses, and `null` says that the provider has no such claim.

function has(claims: Claims, name: string): boolean {
  return (claimAt(claims, name) ?? undefined) !== undefined;
}

/**
 * Whether the tokens make userinfo needless for a claim. `email` also needs `email_verified`, which Okta
 * sends only there.
 */
export function isSettled(name: string, tokenClaims: Claims): boolean {
  return has(tokenClaims, name) && (name !== 'email' || has(tokenClaims, 'email_verified'));
}

/** The claims among `wanted` that the login has never asked the provider for. */
export function unknownClaims(wanted: readonly string[], tokenClaims: Claims, kept: Claims = {}): string[] {
  const wasAsked = (name: string): boolean =>
    Object.hasOwn(kept, name) || (name === 'email' && Object.hasOwn(kept, 'email_verified'));
  return wanted.filter((name) => !isSettled(name, tokenClaims) && !wasAsked(name));
}

/** Those of the names for which the claims have no value. An empty list is how `claimsOfLogin` hides one. */
export function missingClaims(names: readonly string[], claims: Claims): string[] {
  return names.filter((name) => [claimAt(claims, name) ?? []].flat().length === 0);
}

/** The claims among `wanted` that may be missing only because the user took a scope out of the sign-in URL. */
export function withheldClaims(
  wanted: readonly string[],
  asked: readonly string[],
  granted = asked,
): string[] {
  // Google grants `email` and `profile` as URLs that end in those words.
  const isWithheld = (scope: string): boolean =>
    asked.includes(scope) && !granted.some((it) => it === scope || it.endsWith(`.${scope}`));
  return wanted.filter((name) => isWithheld(name) || (name !== 'email' && isWithheld('profile')));
}

export interface Lookup {
  names: readonly string[];
  userinfo: Claims;
  tokenClaims: Claims;
  /** What was kept before a refresh. */
  previous?: Claims;
  /** The refresh brought no ID token, so userinfo overrides the claims of the old one. */
  isNewer?: boolean;
}

/** What to keep of a userinfo response. */
export function claimsToKeep({ names, userinfo, tokenClaims, previous = {}, isNewer }: Lookup): Claims {
  const kept = new Map<string, unknown>();
  for (const name of names) {
    // A claim that userinfo gave before and has now dropped must not come back from the old ID token.
    const overrules = isNewer && (has(userinfo, name) || Object.hasOwn(previous, name));
    if (overrules || !has(tokenClaims, name)) kept.set(name, claimAt(userinfo, name) ?? null);
  }
  if (names.includes('email')) {
    const says = [userinfo, previous, tokenClaims].find((claims) => has(claims, 'email_verified'));
    kept.set('email_verified', says ? !isEmailUnverified(says) : null);
  }
  return Object.fromEntries(kept);
}

/** The claims that the config reads, which the cookie keeps in place of a token that is too large. */
export function extractOf(wanted: readonly string[], claims: Claims): Claims {
  const names = [...wanted, 'sub', 'email', 'email_verified', '_claim_names', 'hasgroups'].filter(
    (name) => claimAt(claims, name) !== undefined,
  );
  return Object.fromEntries(names.map((name) => [name, claimAt(claims, name)]));
}

/** The claims of both tokens. Where they differ on one that the config reads, the ID token is right. */
export function claimsOfTokens(wanted: readonly string[], id: Claims, access: Claims = {}): Claims {
  const both = { ...id, ...access };
  const differing = wanted.filter((name) => has(id, name) && claimAt(both, name) !== claimAt(id, name));
  const claims = { ...both, ...Object.fromEntries(differing.map((name) => [name, claimAt(id, name)])) };
  return isEmailUnverified(id) ? { ...claims, email_verified: false } : claims;
}

/** A login's claims: those of its tokens, and over them those that it has kept. */
export function claimsOfLogin(tokenClaims: Claims, kept: Claims = {}): Claims {
  // An empty list hides the token's value, also under a path, and matches nothing.
  const changes = Object.entries(kept)
    .filter(([name, value]) => value !== null || has(tokenClaims, name))
    .map(([name, value]): [string, unknown] => [name, value ?? []]);
  return { ...tokenClaims, ...Object.fromEntries(changes) };
}
