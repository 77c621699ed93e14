import type { Identity } from '../../http/exchange.js';
import type { SessionSpan } from '../../store/store.js';
import type { Account } from './account.js';
import { userOfGroup } from './user-group.js';

/** What the login cookie holds. */
export interface Session extends SessionSpan {
  /** How often its tokens were refreshed. */
  readonly generation: number;
  readonly account: Account;
}

/** The identity, with the session or personal token that it rests on. */
export function withSession(identity: Identity, session: Session): Identity {
  return Object.freeze({ ...identity, session });
}

export function sessionOf(identity: Identity | undefined): Session | undefined {
  return identity?.session as Session | undefined;
}

/**
 * The user's name when the session began. A cookie of an earlier release has no groups, so its account's
 * name is used.
 */
export function usernameOf({ groups = [], account }: Session): string {
  return groups.map(userOfGroup).find((name) => name !== undefined) ?? account.username;
}

/** When its tokens must be refreshed or, without a refresh token, when they expire. */
export function dueAt({ account: { tokens } }: Session): number {
  return (tokens?.refresh ? tokens.refreshAt : tokens?.expiresAt) ?? Infinity;
}

export function hasExpiredTokens({ account: { tokens } }: Session): boolean {
  return (tokens?.expiresAt ?? Infinity) <= Date.now();
}
