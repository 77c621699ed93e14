import type { RouteSettings } from '../config/schema/route.js';
import type { Exchange } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';
import { compileOrigins } from '../routing/hosts.js';

const EXPOSED = 'X-Aggregator-Complete, X-Aggregator-Failed, Server-Timing, X-Request-Id, Retry-After';
const PREFLIGHT_SECONDS = '600';

/** Adds the CORS headers. Returns true when the request was a preflight, which it has answered. */
export type Cors = (exchange: Exchange) => boolean;

export function createCors({ origins, credentials }: NonNullable<RouteSettings['cors']>): Cors {
  const isAllowed = compileOrigins(origins);
  return ({ ctx, method }) => {
    const {
      origin,
      'access-control-request-method': wanted,
      'access-control-request-headers': headers,
    } = ctx.req.headers;
    ctx.vary('Origin');
    if (origin === undefined) return false;
    const isPreflight = method === 'OPTIONS' && wanted !== undefined;
    if (!isAllowed(origin)) {
      if (isPreflight) throw new HttpProblem(403, 'This origin may not call this route.');
      return false;
    }
    ctx.set('Access-Control-Allow-Origin', origins.includes('*') ? '*' : origin);
    if (credentials) ctx.set('Access-Control-Allow-Credentials', 'true');
    if (!isPreflight) {
      ctx.set('Access-Control-Expose-Headers', EXPOSED);
      return false;
    }
    ctx.vary('Access-Control-Request-Method, Access-Control-Request-Headers');
    ctx.set({ 'Access-Control-Allow-Methods': wanted, 'Access-Control-Max-Age': PREFLIGHT_SECONDS });
    if (headers) ctx.set('Access-Control-Allow-Headers', headers);
    ctx.status = 204;
    return true;
  };
}
