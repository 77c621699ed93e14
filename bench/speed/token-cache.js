import { VerifiedCache } from '../../dist/auth/identity.js';

const OFFERED = 100_000;

/** How many tokens as long as this one the gateway remembers. Its cache is bounded in bytes, so this fills one. */
export function tokenCacheSize(token) {
  const cache = new VerifiedCache();
  const entry = { until: Infinity, identity: { user: { token } } };
  const keys = Array.from({ length: OFFERED }, (_, index) => String(index));
  for (const key of keys) cache.set(key, entry, token.length);
  const kept = keys.filter((key) => cache.get(key)).length;
  if (kept === 0 || kept === OFFERED)
    throw new Error("The bound of the gateway's token cache was not found.");
  return kept;
}
