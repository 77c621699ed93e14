import { claimAt } from '../../config/placeholders.js';
import type { AllowSettings } from '../../config/schema/auth.js';
import type { Identity } from '../../http/exchange.js';
import { hasAnyScope } from '../identity.js';
import { isEmailUnverified } from '../jwt/claims.js';

/** Why a caller may not enter. */
export interface Shortfall {
  /** For the log. It names what the config demands, never a claim's value. */
  readonly reason: string;
  /** The scopes of which one would have done. */
  readonly scopes?: readonly string[];
  /** The claim that decided. */
  readonly claim?: string;
}

/** One demand of the config. It gives undefined for a caller who meets it. */
export type Condition = (identity: Identity) => Shortfall | undefined;

/** A caller must be known, and meet all of these. */
export type Requirement = readonly Condition[];

export function shortfallOf(identity: Identity, requirement: Requirement): Shortfall | undefined {
  for (const condition of requirement) {
    const shortfall = condition(identity);
    if (shortfall) return shortfall;
  }
  return undefined;
}

/** The claims, by name or path, that an `allow` block reads. */
export function claimsReadBy({ emails, claims = {} }: AllowSettings = {}): string[] {
  return [...(emails && !emails.includes('*') ? ['email'] : []), ...Object.keys(claims)];
}

/** The `scopes` and `allow` of a route or of a rule. Users that the config lists by name pass a route's `allow`. */
export function conditionOf(
  { scopes, allow }: { scopes: readonly string[]; allow?: AllowSettings },
  place: 'route' | 'rule',
): Condition {
  const lacksScope = { reason: `the ${place} needs one of the scopes ${scopes.join(', ')}`, scopes };
  const hasScope: Condition = (identity) => (hasAnyScope(identity, scopes) ? undefined : lacksScope);
  if (!allow) return hasScope;

  const { emails, claims = {} } = allow;
  const conditions = [
    ...(emails && !emails.includes('*') ? [emailCondition(emails, place)] : []),
    ...Object.entries(claims).map(([name, values]) => claimCondition(name, values, place)),
    hasScope,
  ];
  const isListed = { reason: "a basic_auth or htpasswd user does not pass a rule's allow" };
  // An identity never changes, and all requests with one cookie or token share it.
  const passed = new WeakSet<Identity>();
  return (identity) => {
    if (passed.has(identity)) return undefined;
    if (identity.isListed) return place === 'route' ? hasScope(identity) : isListed;
    const shortfall = shortfallOf(identity, conditions);
    if (!shortfall) passed.add(identity);
    return shortfall;
  };
}

// Only ASCII is folded: toLowerCase would turn the Kelvin sign into a k, and so one address into another.
function foldAscii(text: string): string {
  return text.replaceAll(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

function fitsEmail(pattern: string, name: string, domain: string): boolean {
  const [wantedName, wantedDomain = ''] = pattern.split('@');
  if (wantedName !== '*' && wantedName !== name) return false;
  return wantedDomain.startsWith('*.') ? domain.endsWith(wantedDomain.slice(1)) : domain === wantedDomain;
}

function emailCondition(emails: readonly string[], place: string): Condition {
  const patterns = emails.map(foldAscii);
  const because = (reason: string): Shortfall => ({ reason, claim: 'email' });
  return ({ user: { claims }, unknownClaims }) => {
    const { email } = claims;
    if (isEmailUnverified(claims)) return because('the provider has not verified the e-mail address');
    if (email === undefined || email === null) return because('the claim email is missing');
    const [, name, domain] =
      (typeof email === 'string' && /^([^@\s]+)@([^@\s]+)$/.exec(foldAscii(email))) || [];
    if (!name || !domain) return because('the claim email has an unexpected type: it is not one address');
    if (!patterns.some((pattern) => fitsEmail(pattern, name, domain)))
      return because(`the address is not in the ${place}'s allow.emails`);
    return unknownClaims?.includes('email') ? because('the address may be unverified') : undefined;
  };
}

function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === 'string' || typeof value === 'boolean' || Number.isSafeInteger(value);
}

function claimCondition(claim: string, values: readonly string[], place: string): Condition {
  const wanted = new Set(values);
  const because = (fault: string): Shortfall => ({ reason: `the claim ${claim} ${fault}`, claim });
  return ({ user: { claims }, unknownClaims }) => {
    const value = claimAt(claims, claim);
    if (claim === 'email' && isEmailUnverified(claims)) return because('is an unverified address');
    if (value === undefined || value === null || unknownClaims?.includes(claim)) return because('is missing');
    const held: unknown[] = Array.isArray(value) ? value : [value];
    if (!held.every(isScalar))
      return because('has an unexpected type: it is no text, number or list of these');
    return held.some((item) => wanted.has(String(item)))
      ? undefined
      : because(`holds none of the values that the ${place} allows: ${values.join(', ')}`);
  };
}
