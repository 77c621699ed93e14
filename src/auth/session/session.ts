import type { SessionSpan } from '../../store/store.js';
import type { Account } from './account.js';

/** What the login cookie holds. */
export interface Session extends SessionSpan {
  /** How often its tokens were refreshed. */
  readonly generation: number;
  readonly account: Account;
}

/** When its tokens must be refreshed or, without a refresh token, when they expire. */
export function dueAt({ account: { tokens } }: Session): number {
  return (tokens?.refresh ? tokens.refreshAt : tokens?.expiresAt) ?? Infinity;
}

export function hasExpiredTokens({ account: { tokens } }: Session): boolean {
  return (tokens?.expiresAt ?? Infinity) <= Date.now();
}
