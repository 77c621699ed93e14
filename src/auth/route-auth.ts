import type { EndpointSettings } from '../config/schema/aggregation.js';
import type { RouteSettings } from '../config/schema/route.js';
import type { Exchange } from '../http/exchange.js';
import type { OwnRouter } from '../http/own-routes.js';
import { HttpProblem } from '../http/problem.js';
import type { RouteAuthParts } from './assemble.js';
import { methodOverrides } from './policy/access-policy.js';
import type { EndpointCheck } from './policy/endpoint-check.js';
import { createRefusalLog } from './refusal.js';
import { createCookieFilter } from './session/cookie-names.js';

export type { EndpointCheck };

/** A route's auth stage. Every route has one: an open route must keep the gateway's cookies back too. */
export interface RouteAuth {
  /**
   * Identifies and authorises the caller of a protected path. Returns false when it has answered the
   * request itself, as with the login page, and throws an HttpProblem to refuse it.
   */
  admit(exchange: Exchange): boolean | Promise<boolean>;
  /** Like `admit`, for a `_gateway` page that needs a login unless `auth.excludes` names it. */
  admitToOwnPage(exchange: Exchange): boolean | Promise<boolean>;
  /** Identifies the caller of an open path, if the credentials are good. It never refuses. */
  recognise(exchange: Exchange): Promise<void>;
  /** Whether the caller, as identified so far, could have made this other request on the route. */
  permits(exchange: Exchange, method: string, path: string): boolean;
  /** The check of an endpoint's `scopes` and `jwt_checks`, if it has any. */
  checkFor(endpoint: EndpointSettings): EndpointCheck | undefined;
  /** Adds the login, logout, whoami and auth pages. */
  mount(router: OwnRouter): void;
}

/** For a request that is proxied to one endpoint. Throws 403 unless the caller passes its gate. */
export async function enforceCheck(
  exchange: Exchange,
  gate: EndpointCheck | undefined,
  guard: RouteAuth,
): Promise<void> {
  if (!exchange.identity) await guard.recognise(exchange);
  if (gate && !(await gate(exchange))) throw new HttpProblem(403, 'You may not call this service.');
}

function knowNobody(): never {
  throw new HttpProblem(401, 'This route identifies nobody.', { headers: { 'www-authenticate': 'Bearer' } });
}

/** The code for signing in is loaded only when a route needs it. */
export async function createRouteAuth(route: RouteSettings, parts: RouteAuthParts): Promise<RouteAuth> {
  const { auth, aggregate_endpoints: endpoints } = route;
  const hasChecks = endpoints.some(({ scopes, jwt_checks: checks }) => scopes.length + checks.length > 0);
  const gates = hasChecks ? await import('./policy/endpoint-check.js') : undefined;
  const doorkeeper = auth && (await (await import('./assemble.js')).assemble(route, auth, parts));
  const filterCookies = createCookieFilter(parts.settings.routes);
  const passesThrough = ({ method }: Exchange): boolean => method === 'OPTIONS' && route.options_passthrough;

  function keepCookiesBack(exchange: Exchange): void {
    if (exchange.cookie !== undefined) exchange.cookie = filterCookies(exchange.cookie);
  }

  return {
    admit(exchange) {
      keepCookiesBack(exchange);
      if (!passesThrough(exchange)) return doorkeeper?.admit(exchange) ?? true;
      if ((auth ?? gates) && methodOverrides(exchange, exchange.search).length > 0) {
        throw new HttpProblem(400, 'An OPTIONS request may not stand for another method.');
      }
      return true;
    },
    admitToOwnPage(exchange) {
      keepCookiesBack(exchange);
      return doorkeeper?.admitToOwnPage(exchange) ?? true;
    },
    async recognise(exchange) {
      if (!passesThrough(exchange)) await doorkeeper?.recognise(exchange);
    },
    permits: (exchange, method, path) => doorkeeper?.permits(exchange, method, path) ?? true,
    checkFor: (endpoint) =>
      gates?.createEndpointCheck(endpoint, parts.web, createRefusalLog(route.name, parts.log)),
    mount(router) {
      if (doorkeeper) doorkeeper.mount(router);
      else router.all(['/whoami', '/auth'], knowNobody);
    },
  };
}
