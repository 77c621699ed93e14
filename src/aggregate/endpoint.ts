import type { EndpointCheck } from '../auth/policy/endpoint-check.js';
import type { RouteAuth } from '../auth/route-auth.js';
import type { EndpointSettings } from '../config/schema/aggregation.js';
import type { RouteSettings } from '../config/schema/route.js';
import type { Outbound } from '../upstream/outbound.js';
import type { Service } from '../upstream/service.js';

/** One of a route's `aggregate_endpoints`, ready to be called. */
export interface Endpoint {
  readonly identifier: string;
  readonly settings: EndpointSettings;
  readonly service: Service;
  readonly check: EndpointCheck | undefined;
  /** It has the route's identifier, and so is served by the route's upstream. */
  readonly isOwn: boolean;
}

export function openEndpoints(
  route: RouteSettings,
  outbound: Outbound,
  checkFor: RouteAuth['checkFor'],
): Endpoint[] {
  return route.aggregate_endpoints.map((settings) => {
    const { identifier, url = [], headers } = settings;
    const own = identifier === route.identifier ? outbound.upstream : undefined;
    const service = own ?? outbound.open(identifier, url, headers);
    return { identifier, settings, service, check: checkFor(settings), isOwn: own !== undefined };
  });
}
