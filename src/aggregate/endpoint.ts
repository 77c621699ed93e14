import type { Gate, Guard } from '../auth/guard.js';
import type { EndpointSettings, RouteSettings } from '../config/route-schema.js';
import type { Outbound } from '../upstream/outbound.js';
import type { Service } from '../upstream/service.js';

/** One of a route's `aggregate_endpoints`, ready to be called. */
export interface Endpoint {
  readonly identifier: string;
  readonly settings: EndpointSettings;
  readonly service: Service;
  readonly gate: Gate | undefined;
  /** It has the route's identifier, and so is served by the route's upstream. */
  readonly isOwn: boolean;
}

export function openEndpoints(
  route: RouteSettings,
  outbound: Outbound,
  gateFor: Guard['gateFor'],
): Endpoint[] {
  return route.aggregate_endpoints.map((settings) => {
    const { identifier, url = [], headers } = settings;
    const own = identifier === route.identifier ? outbound.upstream : undefined;
    const service = own ?? outbound.open(identifier, url, headers);
    return { identifier, settings, service, gate: gateFor(settings), isOwn: own !== undefined };
  });
}
