import type { KeyPath } from '../problems.js';
import type { Problems, Route } from './draft.js';

/** The rules for endpoints' paths and for composites. */
export function* checkAggregation(route: Route, path: KeyPath): Problems {
  for (const [index, endpoint] of (route.aggregate_endpoints ?? []).entries()) {
    const at = (key: string): KeyPath => [...path, 'aggregate_endpoints', index, key];
    if (!endpoint) continue;
    const isOwn = route.upstream !== undefined && endpoint.identifier === (route.identifier ?? route.name);
    for (const key of ['prefix', 'hide'] as const) {
      if (!isOwn || !endpoint[key]?.length) continue;
      const message =
        "can't hold for the route's own upstream, which plain requests reach at every path; give the service an endpoint with a url";
      yield { path: at(key), message };
    }
  }
}
