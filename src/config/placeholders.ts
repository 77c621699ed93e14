import type { User } from '../http/exchange.js';

/** Literal text, or a placeholder: `{caller.sub}` has the name `caller.sub`. */
export type TemplatePiece = string | { readonly name: string };

// A name may be a URL, as Auth0's claims are. Braces around spaces or quotes, as in JSON, are literal text.
const PLACEHOLDER = /\{([^{}\s"']+)\}/;
const CALLER = 'caller.';

/** Splits text such as `/carts/{caller.sub}` into its pieces. Empty literals are left out. */
export function parseTemplate(text: string): TemplatePiece[] {
  return text
    .split(PLACEHOLDER)
    .map((piece, index) => (index % 2 === 0 ? piece : { name: piece }))
    .filter((piece) => piece !== '');
}

export function placeholdersIn(text: string): string[] {
  return parseTemplate(text).flatMap((piece) => (typeof piece === 'string' ? [] : [piece.name]));
}

/** The NAME of a `caller.NAME` placeholder, or undefined for any other. */
export function callerNameOf(placeholder: string): string | undefined {
  return (placeholder.startsWith(CALLER) && placeholder.slice(CALLER.length)) || undefined;
}

function member(value: unknown, name: string): unknown {
  const isThere = typeof value === 'object' && value !== null && Object.hasOwn(value, name);
  return isThere ? (value as User['claims'])[name] : undefined;
}

/** A claim by its name, which may be a URL, else by a path such as `realm_access.roles`. */
export function claimAt(claims: User['claims'], name: string): unknown {
  return member(claims, name) ?? name.split('.').reduce(member, claims);
}

function scalarText(value: unknown): string | undefined {
  const isScalar = typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
  return isScalar && value !== '' ? String(value) : undefined;
}

/**
 * The value of `{caller.NAME}`, not yet escaped: `name` is `username`, `scopes` or a claim.
 * Undefined when nobody is signed in, and for a claim that is absent, null, empty or an object.
 */
export function callerValue(user: User | undefined, name: string): string | string[] | undefined {
  if (!user) return undefined;
  const value = name === 'username' || name === 'scopes' ? user[name] : claimAt(user.claims, name);
  // An address that the provider has not verified may be anyone's.
  if (name === 'email' && String(user.claims.email_verified) === 'false') return undefined;
  if (!Array.isArray(value)) return scalarText(value);
  const items = value.flatMap((item) => scalarText(item) ?? []);
  return items.length > 0 ? items : undefined;
}

function textsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(textsIn) : [];
}

/** The claims, by name or dotted path, that a route's header rules and composites read. A login must keep these. */
export function callerClaimsOf(route: { request_headers?: object; aggregation?: object }): string[] {
  const names = textsIn([route.request_headers, route.aggregation])
    .flatMap(placeholdersIn)
    .flatMap((placeholder) => callerNameOf(placeholder) ?? [])
    .filter((name) => name !== 'username' && name !== 'scopes');
  return [...new Set(names.includes('email') ? [...names, 'email_verified'] : names)];
}
