import { passGate, type Gate, type Guard } from '../auth/guard.js';
import type { RouteSettings } from '../config/route-schema.js';
import type { Exchange } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';
import type { Service } from '../upstream/service.js';
import type { Forwarder } from './forwarder.js';

export interface PlainProxyParts {
  upstream: Service | undefined;
  /** The gate of the route's own endpoint, which a plain request must pass as well. */
  gate: Gate | undefined;
  guard: Guard;
  forwarder: Forwarder;
}

/** Sends a request that is not aggregated to the route's upstream. */
export function createPlainProxy(
  route: RouteSettings,
  parts: PlainProxyParts,
): (exchange: Exchange) => Promise<void> {
  const { upstream, gate, guard, forwarder } = parts;
  // An upstream with a base path tells /base from /base/ itself; a redirect here could loop with its own.
  const addsSlash = [route.upstream]
    .flat()
    .every((url) => typeof url !== 'string' || /^[^/]+\/\/[^/]+$|\/$/.test(url.replace(/\?.*/, '')));

  return async (exchange) => {
    const { ctx, method } = exchange;
    if (!upstream) throw new HttpProblem(404, 'No service answers this path.');
    if (gate && !(method === 'OPTIONS' && route.options_passthrough)) await passGate(exchange, gate, guard);
    if (exchange.isBare && addsSlash && (method === 'GET' || method === 'HEAD') && !exchange.upgradeHead) {
      // Only below the slash do a page's relative links stay inside the route.
      ctx.status = 308;
      ctx.set('Location', `${exchange.client.prefix}${exchange.prefix}/${exchange.search}`);
      return;
    }
    await forwarder.forward(exchange, upstream);
  };
}
