import { METHODS } from 'node:http';
import { methodOverrides } from './auth/policy/access-policy.js';
import { ALLOWED, DENIED, type Decision, type EventualDecision } from './auth/policy/decision.js';
import type { Exchange, Identity } from './http/exchange.js';
import type { Route } from './route.js';
import type { RouteTable } from './routing/table.js';

/**
 * A site may take a POST with `X-HTTP-Method-Override: DELETE` for a DELETE, so the route that a DELETE would go to
 * must admit it as well. Undefined if the request names no other method.
 */
export function admitOverrides(
  exchange: Exchange,
  own: Route,
  table: RouteTable<Route>,
): Promise<Decision> | undefined {
  if (!table.picksByMethod) return undefined;
  const named = methodOverrides(exchange, exchange.search);
  if (named.length === 0) return undefined;
  const whole = exchange.isBare ? exchange.prefix : exchange.prefix + exchange.path;

  async function admitEach(): Promise<Decision> {
    const identities = new Map<string, Identity>();
    for (const method of METHODS.filter((known) => named.includes(known))) {
      const route = table.pick(exchange.host, method, whole);
      if (!route || route === own) continue;
      const { prefix, auth, rateLimit, guard } = route;
      // A copy, since whom that route identifies is not the business of this route's services.
      const judged = { ...asSeenFor(method, exchange), prefix, path: whole.slice(prefix.length) || '/' };
      const admit = (): EventualDecision => auth.admit(judged);
      const decision = await (rateLimit && !exchange.earlier ? rateLimit(judged, admit) : admit());
      if (!decision.isAllowed) return DENIED;
      if (guard.upstreamCheck) await auth.admitToEndpoint(judged, guard.upstreamCheck);
      if (judged.identity) identities.set(method, judged.identity);
    }
    exchange.overrideIdentities = identities;
    return ALLOWED;
  }
  return admitEach();
}

/** A request that is judged again rests on the session that the method's own route found, which may be another. */
function asSeenFor(method: string, exchange: Exchange): Exchange {
  const { earlier, identity, overrideIdentities } = exchange;
  const found = earlier && overrideIdentities?.get(method);
  return found
    ? { ...exchange, method, identity: identity && found, earlier: { identity: found } }
    : { ...exchange, method };
}
