import { readHtpasswd } from '../../config/htpasswd.js';
import type { AllowBlock, AuthSettings } from '../../config/schema/auth.js';
import { allowBlocksOf } from '../../config/who-may-enter.js';
import { allowTest } from './allow.js';
import { allOf, remembered, type IdentityTest } from './conditions.js';
import { denyTest } from './deny.js';
import { foldAscii } from './matching.js';

/**
 * Refuses callers who count as signed out everywhere on the route, even on open paths. Undefined if the
 * config has none.
 */
export function exclusionTest(auth: AuthSettings, readers: readonly AllowBlock[]): IdentityTest | undefined {
  const tests = [auth.deny && denyTest(auth.deny), takenNameTest(auth, readers), ownAllowTest(auth)];
  return tests.some(Boolean) ? remembered(allOf(tests)) : undefined;
}

/** A listed user may share a name with a provider's user, but not on a route that goes by names. */
function takenNameTest(auth: AuthSettings, readers: readonly AllowBlock[]): IdentityTest | undefined {
  const { api_keys: keys, basic_auth: users, htpasswd_file: file } = auth;
  const listed = [...allowBlocksOf(auth), ...readers].some(({ usernames }) => usernames)
    ? [...users, ...(file ? readHtpasswd(file) : [])]
    : [];
  const taken = new Set([...keys.map(({ name }) => name), ...listed.map((it) => it.username)].map(foldAscii));
  if (taken.size === 0) return undefined;
  return ({ user, isListed, namedBy }) =>
    !isListed && namedBy !== 'application' && taken.has(foldAscii(user.username))
      ? { reason: 'the name belongs to a listed user or an API key' }
      : undefined;
}

function ownAllowTest({ providers }: AuthSettings): IdentityTest | undefined {
  const tests = new Map<string | undefined, IdentityTest>();
  for (const { name, allow } of providers) if (allow) tests.set(name, allowTest(allow, 'provider'));
  return tests.size > 0 ? (identity) => tests.get(identity.provider)?.(identity) : undefined;
}
