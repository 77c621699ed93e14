import type { RouteSettings } from '../config/route-schema.js';
import type { Exchange } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';
import { Counters } from '../store/counters.js';
import type { Store } from '../store/store.js';

export interface RateLimit {
  readonly by: 'user' | 'ip';
  /** Counts a request, and throws 429 when it is one too many. */
  count(exchange: Exchange): Promise<void>;
}

export function createRateLimit(
  route: string,
  { requests, per, by }: NonNullable<RouteSettings['rate_limit']>,
  store: Store,
): RateLimit {
  // Bearer tokens and open paths must outlive Redis, so the limit then holds per process.
  const whileStoreIsDown = new Counters();
  return {
    by,
    async count({ identity, client }) {
      const caller = identity ? `user:${identity.user.username}` : `ip:${client.ip}`;
      const key = JSON.stringify(['rate', route, per, caller]);
      const { count, resetInMs } = await store.count(key, per).catch(() => whileStoreIsDown.count(key, per));
      if (count <= requests) return;
      const headers = { 'retry-after': String(Math.max(1, Math.ceil(resetInMs / 1000))) };
      throw new HttpProblem(429, `The limit is ${requests} requests in ${per / 1000} s.`, { headers });
    },
  };
}
