import type { Gate } from '../auth/guard.js';
import type { EndpointSettings } from '../config/route-schema.js';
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
