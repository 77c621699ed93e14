import { randomBytes } from 'node:crypto';
import Router from '@koa/router';
import { Aggregator } from './aggregate/aggregator.js';
import type { Endpoint } from './aggregate/endpoint.js';
import type { Strategy } from './aggregate/strategies.js';
import { createGuard, type Guard } from './auth/guard.js';
import type { RouteSettings } from './config/route-schema.js';
import type { Settings } from './config/schema.js';
import type { Exchange } from './http/exchange.js';
import type { OwnRouter } from './http/own-routes.js';
import type { Log } from './observe/log.js';
import { Forwarder } from './proxy/forwarder.js';
import { createPlainProxy } from './proxy/plain.js';
import { prefixOf } from './routing/table.js';
import type { Store } from './store/store.js';
import { Outbound } from './upstream/outbound.js';

/** What lives as long as the gateway, through every reload. */
export interface Runtime {
  log: Log;
  store: Store;
  strategies: ReadonlyMap<string, Strategy>;
}

/** A route's config, compiled into the stages that its requests pass. */
export interface Route {
  readonly settings: RouteSettings;
  readonly prefix: string;
  readonly via: string;
  readonly guard: Guard;
  readonly ownPages: OwnRouter;
  readonly aggregator: Aggregator | undefined;
  /** Answers a request that is not aggregated. */
  readonly backend: (exchange: Exchange) => Promise<void>;
  close(): Promise<void>;
}

export async function compileRoute(
  route: RouteSettings,
  settings: Settings,
  runtime: Runtime,
): Promise<Route> {
  const { log, store, strategies } = runtime;
  const outbound = new Outbound(route);
  const guard = await createGuard(route, { settings, store, web: outbound.web, log });
  const endpoints = route.aggregate_endpoints.map((endpoint): Endpoint => {
    const { identifier, url = [], headers } = endpoint;
    const isOwn = identifier === route.identifier && route.upstream !== undefined;
    const service = isOwn ? outbound.openUpstream(headers) : outbound.open(identifier, url, headers);
    return { identifier, settings: endpoint, service, gate: guard.gateFor(endpoint), isOwn };
  });
  const forwarder = new Forwarder(route, outbound.trust, log);

  const ownPages: OwnRouter = new Router({ sensitive: true, strict: true });
  ownPages.get('/healthz', (ctx) => {
    ctx.body = { status: 'ok' };
  });
  guard.mount(ownPages);

  return {
    settings: route,
    prefix: prefixOf(route),
    via: `meldgate-${randomBytes(4).toString('hex')}`,
    guard,
    ownPages,
    aggregator:
      endpoints.length > 0 ? new Aggregator(route, { endpoints, strategies, guard, log }) : undefined,
    backend: createPlainProxy(route, {
      upstream: route.upstream === undefined ? undefined : outbound.openUpstream(),
      gate: endpoints.find(({ isOwn }) => isOwn)?.gate,
      guard,
      forwarder,
    }),
    close: () => outbound.close(),
  };
}
