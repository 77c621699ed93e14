import { idClaimsOf, stampOf, type Account } from './account.js';

// The groups with which a back-channel logout ends sessions. Their names are in cookies and in the store, so they are a stored format.

function groupAtProvider(kind: 'sub' | 'sid' | 'no-sid', stamp: string, value: unknown): string[] {
  return typeof value === 'string' ? [`${kind}:${stampOf(stamp, value)}`] : [];
}

/** The groups by which the account's provider can end its session. */
export function providerGroupsOf({ stamp, tokens }: Account): string[] {
  const { sub, sid } = idClaimsOf(tokens);
  return [
    ...groupAtProvider('sub', stamp, sub),
    ...(typeof sid === 'string' ? groupAtProvider('sid', stamp, sid) : groupAtProvider('no-sid', stamp, sub)),
  ];
}

/**
 * The groups that a logout token ends. They include the user's sessions without a `sid`, any of which may
 * be the one meant.
 */
export function groupsEndedBy(stamp: string, { sub, sid }: { sub?: unknown; sid?: unknown }): string[] {
  return typeof sid === 'string'
    ? [...groupAtProvider('sid', stamp, sid), ...groupAtProvider('no-sid', stamp, sub)]
    : groupAtProvider('sub', stamp, sub);
}
