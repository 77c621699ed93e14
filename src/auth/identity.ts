import type { Identity, User } from '../http/exchange.js';

/** An identity, and the time up to which it holds without another check, in milliseconds since 1970. */
export interface Verified {
  readonly identity: Identity;
  readonly until: number;
}

// The % sign is escaped too, and so are outer spaces, which HTTP drops: no two names may look alike.
function headerText(text: string): string {
  return text.replaceAll(/[^\x20-\x24\x26-\x7e]+|^ | $/g, (odd) => encodeURIComponent(odd.toWellFormed()));
}

/** Requests share an identity, so it is frozen. */
export function identityOf(user: User, authorization = user.token && `Bearer ${user.token}`): Identity {
  const headers: Record<string, string> = {
    'x-aggregator-username': headerText(user.username),
    'x-aggregator-scopes': user.scopes.map((scope) => headerText(scope).replaceAll(',', '%2C')).join(','),
  };
  if (authorization) headers.authorization = authorization;
  Object.freeze(user.scopes);
  Object.freeze(user.claims);
  return Object.freeze({ user: Object.freeze(user), headers: Object.freeze(headers) });
}

/** True also when no scope is wanted. */
export function hasAnyScope({ user }: Identity, wanted: readonly string[]): boolean {
  return wanted.length === 0 || wanted.some((scope) => user.scopes.includes(scope));
}
