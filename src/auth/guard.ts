import type { EndpointSettings, RouteSettings } from '../config/route-schema.js';
import type { Settings } from '../config/schema.js';
import type { Exchange } from '../http/exchange.js';
import type { OwnRouter } from '../http/own-routes.js';
import type { Log } from '../observe/log.js';
import type { Store } from '../store/store.js';
import type { WebClient } from '../upstream/web-client.js';

/** Whether a caller may reach one endpoint. */
export type Gate = (exchange: Exchange) => boolean | Promise<boolean>;

/** A route's auth stage. Every route has one: an open route must keep the gateway's cookies back too. */
export interface Guard {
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
  gateFor(endpoint: EndpointSettings): Gate | undefined;
  /** Adds the login, logout, whoami and auth pages. */
  mount(router: OwnRouter): void;
}

export interface GuardParts {
  settings: Settings;
  store: Store;
  web: WebClient;
  log: Log;
}

export function createGuard(route: RouteSettings, _parts: GuardParts): Promise<Guard> {
  if (route.auth ?? route.aggregate_endpoints.some((endpoint) => endpoint.jwt_checks.length > 0)) {
    throw new Error('auth is not available yet');
  }
  return Promise.resolve({
    admit: () => true,
    admitToOwnPage: () => true,
    recognise: () => Promise.resolve(),
    permits: () => true,
    gateFor: () => undefined,
    mount: () => {},
  });
}
