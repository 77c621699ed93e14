import type { RouteSettings } from '../../config/schema/route.js';
import type { Trust } from '../../config/trust.js';
import type { Log } from '../../observe/log.js';
import type { Observer } from '../../observe/observer.js';
import type { Pollers } from '../poller.js';
import { Balancer } from './balancer.js';
import type { FixedHeaders, Instances } from './instance.js';

export interface InstancesParts {
  route: RouteSettings;
  trust: Trust;
  pollers: Pollers;
  log: Log;
  observers: readonly Observer[];
}

/** The instances of the service called `name`, with the settings of its route and endpoint. */
export function openInstances(
  name: string,
  urls: readonly string[],
  fixedHeaders: FixedHeaders,
  { route, trust, log }: InstancesParts,
): Instances {
  const endpoint = route.aggregate_endpoints.find(({ identifier }) => identifier === name);
  const fields = { route: route.name, service: name };
  return new Balancer(urls, {
    trust,
    fixedHeaders,
    timeout: endpoint ? (endpoint.timeout ?? route.aggregation.timeout) : route.timeout,
    onCircuitChange: (instance, isOpen) =>
      log.warn({ ...fields, instance }, isOpen ? 'circuit opened' : 'circuit closed'),
    onDiscoveryFailure: (message) => log.warn(fields, message),
  });
}
