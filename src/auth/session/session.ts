import type { SessionSpan } from '../../store/store.js';
import type { Account } from './account.js';

/** What the login cookie holds. */
export interface Session extends SessionSpan {
  /** How often its tokens were refreshed. */
  readonly generation: number;
  readonly account: Account;
}

/** When its tokens are due: for a refresh if they can have one, else for the end. */
export function dueAt({ account: { tokens } }: Session): number {
  return (tokens?.refresh ? tokens.refreshAt : tokens?.expiresAt) ?? Infinity;
}

export function hasExpiredTokens({ account: { tokens } }: Session): boolean {
  return (tokens?.expiresAt ?? Infinity) <= Date.now();
}
