import { createHash } from 'node:crypto';
import type { Decision, EventualDecision } from '../auth/policy/decision.js';
import type { RouteSettings } from '../config/schema/route.js';
import type { Exchange, User } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';
import { networkOf } from '../routing/client.js';
import { Counters } from '../store/counters.js';
import type { Store } from '../store/store.js';

/** Runs `admit`, and counts the request before that by address, or after it by user. One too many gets 429. */
export type RateLimit = (exchange: Exchange, admit: () => EventualDecision) => Promise<Decision>;

/** A name is unique only within its issuer. A token without one stands for its client, or else for itself. */
function callerOf({ username, claims }: User): unknown[] {
  if (username !== '') return ['user', claims.iss, username];
  const client = claims.client_id ?? claims.azp;
  if (client !== undefined) return ['client', claims.iss, client];
  return ['token', createHash('sha256').update(JSON.stringify(claims)).digest('base64url')];
}

export function createRateLimit(
  route: string,
  { requests, per, by }: NonNullable<RouteSettings['rate_limit']>,
  store: Store,
): RateLimit {
  // Bearer tokens and open paths must outlive Redis, so the limit then holds per process.
  const whileStoreIsDown = new Counters();

  async function countRequest({ identity, client }: Exchange): Promise<void> {
    const caller = identity ? callerOf(identity.user) : ['ip', networkOf(client.ip)];
    const key = JSON.stringify(['rate', route, per, ...caller]);
    const { count, resetInMs } = await store.count(key, per).catch(() => whileStoreIsDown.count(key, per));
    if (count <= requests) return;
    const headers = { 'retry-after': String(Math.max(1, Math.ceil(resetInMs / 1000))) };
    throw new HttpProblem(429, `The limit is ${requests} requests in ${per / 1000} s.`, { headers });
  }

  return async (exchange, admit) => {
    if (by === 'ip') await countRequest(exchange);
    const decision = await admit();
    if (decision.isAllowed && by === 'user') await countRequest(exchange);
    return decision;
  };
}
