import type { KeyPath } from '../problems.js';
import { isPublished } from '../schema/route.js';
import { isEveryOrigin } from '../values.js';
import { checkAggregation } from './aggregation.js';
import { checkAuth, checkJwtChecks } from './auth.js';
import { readCertificate } from './certificates.js';
import { attempt, checkUnique, type ExtensionNames, type Problems, type Route } from './draft.js';
import { checkHeaderRules } from './header-rules.js';
import { checkProviders } from './providers.js';
import { checkPublished } from './published.js';

export function* checkRoute(
  route: Route,
  path: KeyPath,
  { strategies, authenticators }: ExtensionNames,
): Problems {
  const { ca, aggregation = {}, aggregate_endpoints: endpoints = [] } = route;
  const kinds = (['upstream', 'graphql', 'jsonrpc'] as const).filter((kind) => route[kind] !== undefined);
  if (kinds.length > 1) yield { path, message: `has ${kinds.join(' and ')}; keep one` };
  // A route with nothing but `auth` answers forward auth.
  if (
    kinds.length === 0 &&
    !aggregation.always &&
    !aggregation.mcp &&
    !isPublished(route) &&
    !aggregation.composites?.length &&
    !aggregation.graphql &&
    !route.auth
  ) {
    yield { path: [...path, 'upstream'], message: 'is needed, unless aggregation.always is true' };
  }
  if ((route.graphql ?? route.jsonrpc) && endpoints.length > 0) {
    yield { path: [...path, 'aggregate_endpoints'], message: 'does not go with graphql or jsonrpc' };
  }
  // A handler may carry a document of its own.
  const isHandler = typeof route.upstream === 'function' || String(route.upstream).startsWith('service:');
  const hasApi = isHandler || Boolean(aggregation.composites?.length) || endpoints.some((it) => it?.openapi);
  if (aggregation.graphql && !hasApi) {
    yield {
      path: [...path, 'aggregation', 'graphql'],
      message:
        "needs an endpoint with an openapi document; services that speak GraphQL go under the route's own graphql",
    };
  }
  if (aggregation.always && endpoints.length === 0) {
    yield {
      path: [...path, 'aggregate_endpoints'],
      message: 'needs an endpoint when aggregation.always is true',
    };
  }
  if (aggregation.mcp && !hasApi)
    yield { path: [...path, 'aggregation', 'mcp'], message: 'needs an endpoint with an openapi document' };
  if (aggregation.strategy && !strategies.includes(aggregation.strategy.toLowerCase())) {
    yield { path: [...path, 'aggregation', 'strategy'], message: `must be one of ${strategies.join(', ')}` };
  }
  if (route.cors?.credentials && route.cors.origins?.some((origin) => isEveryOrigin(origin ?? ''))) {
    yield {
      path: [...path, 'cors', 'origins'],
      message: 'with credentials, * would let any site read as the user; list the origins',
    };
  }
  if (route.path?.split('/').some((segment) => /^(\.|%2e){1,2}$|;/i.test(segment))) {
    yield { path: [...path, 'path'], message: 'must not hold ;, . or .. segments' };
  }
  if (/\{.*\}/.test(route.path ?? '')) {
    yield {
      path: [...path, 'path'],
      message: "a route's path takes no placeholder; use aggregation.composites",
    };
  }
  for (const [index, join] of (aggregation.joins ?? []).entries()) {
    if (join?.endpoint && !endpoints.some((endpoint) => endpoint?.identifier === join.endpoint)) {
      yield {
        path: [...path, 'aggregation', 'joins', index, 'endpoint'],
        message: 'is not an identifier in aggregate_endpoints',
      };
    }
  }
  yield* checkAggregation(route, path);
  yield* checkPublished(route, path);
  yield* checkHeaderRules(route, path);
  yield* checkHealthPorts(route, path);
  if (ca) yield* attempt([...path, 'ca'], () => readCertificate(ca));
  yield* checkEndpoints(route, [...path, 'aggregate_endpoints']);
  if (route.auth) yield* checkAuth(route.auth, [...path, 'auth'], authenticators);
  yield* checkProviders(route, path);
}

function* checkEndpoints(route: Route, path: KeyPath): Problems {
  const endpoints = route.aggregate_endpoints ?? [];
  yield* checkUnique(endpoints, 'identifier', path);
  for (const [index, endpoint] of endpoints.entries()) {
    if (!endpoint) continue;
    const isOwn = route.upstream !== undefined && endpoint.identifier === (route.identifier ?? route.name);
    if (!endpoint.url && !isOwn) yield { path: [...path, index, 'url'], message: 'is needed' };
    if (endpoint.openapi?.startsWith('.'))
      yield { path: [...path, index, 'openapi'], message: 'names a file that is not there' };
    if (endpoint.scopes?.length && !route.auth && !endpoint.jwt_checks?.length) {
      yield {
        path: [...path, index, 'scopes'],
        message: 'can never be met: the route has no auth and the endpoint no jwt_checks',
      };
    }
    for (const name of Object.keys(endpoint.headers ?? {})) {
      if (/^(connection|content-length|expect|keep-alive|te|transfer-encoding|upgrade)$/i.test(name)) {
        yield { path: [...path, index, 'headers', name], message: 'is set by the gateway' };
      }
    }
    for (const [number, check] of (endpoint.jwt_checks ?? []).entries()) {
      if (!check?.bearer_only) continue;
      yield {
        path: [...path, index, 'jwt_checks', number, 'bearer_only'],
        message:
          'is only for auth.jwt_checks, since an endpoint checks every token that it would get; remove it',
      };
    }
    yield* checkJwtChecks(endpoint.jwt_checks, [...path, index, 'jwt_checks']);
  }
}

function* checkHealthPorts(route: Route, path: KeyPath): Problems {
  const services = [
    { check: route.health_path, urls: route.upstream, at: path },
    ...(route.aggregate_endpoints ?? []).map((endpoint, index) => ({
      check: endpoint?.health_path,
      urls: endpoint?.url,
      at: [...path, 'aggregate_endpoints', index],
    })),
  ];
  for (const { check, urls, at } of services) {
    const hasSocket = [urls].flat().some((url) => typeof url === 'string' && /^unix:/i.test(url));
    if (hasSocket && typeof check === 'object' && check.port !== undefined)
      yield { path: [...at, 'health_path', 'port'], message: 'does not go with a unix: socket; remove it' };
  }
}
