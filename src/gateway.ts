import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import Koa, { type Context } from 'koa';
import { BUILT_IN_STRATEGIES } from './aggregate/strategies.js';
import { parseConfig } from './config/parse.js';
import type { Config } from './config/schema.js';
import { Cancellation } from './http/cancellation.js';
import type { Exchange } from './http/exchange.js';
import { OWN_PATH, serveOwnPage } from './http/own-routes.js';
import { describeError, HttpProblem } from './http/problem.js';
import { sendProblem } from './http/send-problem.js';
import type { JsonRpcExtensions } from './jsonrpc/extensions.js';
import { LogBook, type LogDestination } from './observe/log.js';
import { asksForWebSocket, declineUpgrade, responseOn } from './proxy/upgrade.js';
import type { Route, Runtime } from './route.js';
import { refuseLoop, requestIdOf } from './routing/arrival.js';
import { splitHost } from './routing/hosts.js';
import { readTarget } from './routing/target.js';
import { Listener } from './server/listener.js';
import { Site } from './site.js';
import { openStore } from './store/open.js';

export interface GatewayOptions {
  /** Where log lines go. Default: standard output. */
  logTo?: LogDestination;
  /** A hook and local methods for `jsonrpc` routes. */
  jsonrpc?: JsonRpcExtensions;
}

export interface Gateway {
  /** Listens on `server.listen`, and resolves to the URL. */
  listen(): Promise<string>;
  callback(): (request: IncomingMessage, response: ServerResponse) => void;
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
  close(): Promise<void>;
}

/** The stages of a request, once its route is known. */
async function pass(exchange: Exchange, route: Route): Promise<void> {
  refuseLoop(exchange.ctx.req, route.via);
  if (exchange.path.startsWith(OWN_PATH)) return serveOwnPage(route.ownPages, exchange);
  if (!(await route.guard.admit(exchange))) return;
  if (await route.aggregator?.answer(exchange)) return;
  await route.backend(exchange);
}

export async function createGateway(config: Config, options: GatewayOptions = {}): Promise<Gateway> {
  const { settings, warnings } = parseConfig(config);
  const logBook = new LogBook(settings.logging, options.logTo);
  const { log } = logBook;
  for (const warning of warnings) log.warn(warning);
  const runtime: Runtime = {
    log,
    store: await openStore(settings.server.store, log),
    strategies: BUILT_IN_STRATEGIES,
    jsonrpc: options.jsonrpc,
  };
  const site = await Site.compile(settings, runtime);
  const upgradeHeads = new WeakMap<IncomingMessage, Buffer>();

  async function serve(ctx: Context): Promise<void> {
    const { req, res } = ctx;
    const id = requestIdOf(req);
    const startedAt = performance.now();
    const cancellation = new Cancellation();
    let route: Route | undefined;
    let exchange: Exchange | undefined;
    res.once('close', () => {
      if (!res.writableFinished) cancellation.cancel(new Error('the client went away'));
      if (!log.isLevelEnabled('info')) return;
      const status = res.headersSent || res.statusCode === 101 ? res.statusCode : 499;
      const ms = Math.round((performance.now() - startedAt) * 10) / 10;
      const path = req.url?.split('?', 1)[0];
      const user = exchange?.identity?.user.username;
      log.info(
        {
          method: req.method,
          path,
          status,
          ms,
          route: route?.settings.name,
          ip: exchange?.client.ip,
          user,
          id,
        },
        'request',
      );
    });
    try {
      const { authority, path, search } = readTarget(req);
      const { method } = ctx;
      const client = site.readClient(req, authority);
      route = site.table.pick(splitHost(authority, client.protocol === 'https' ? '443' : '80'), method, path);
      if (!route) throw new HttpProblem(404, 'No route takes this host and path.');
      const { prefix, via } = route;
      const { authorization, cookie } = req.headers;
      exchange = {
        ctx,
        id,
        method,
        client,
        prefix,
        via,
        search,
        cancellation,
        authorization,
        cookie,
        path: path.slice(prefix.length) || '/',
        isBare: path === prefix,
        upgradeHead: upgradeHeads.get(req),
      };
      await pass(exchange, route);
    } catch (error) {
      if (error === cancellation.reason) return;
      const problem =
        error instanceof HttpProblem ? error : new HttpProblem(500, 'The gateway failed.', { cause: error });
      if (problem.status >= 500) log.error({ id, route: route?.settings.name }, describeError(problem));
      if (res.headersSent) return void res.destroy();
      ctx.respond = true;
      sendProblem(ctx, problem, id);
    }
  }

  const app = new Koa().use(serve);
  app.on('error', (error) => log.debug(describeError(error)));
  const handle = app.callback();
  let listener: Listener | undefined;

  const gateway: Gateway = {
    callback: () => (request, response) => void handle(request, response),
    upgrade(request, socket, head) {
      if (!asksForWebSocket(request)) return declineUpgrade(request, socket, head);
      upgradeHeads.set(request, head);
      const response = responseOn(request, socket);
      if (response) void handle(request, response);
    },
    async listen() {
      listener = new Listener(settings.server, gateway);
      const url = await listener.open();
      log.info({ url }, 'listening');
      return url;
    },
    async close() {
      await listener?.close();
      await site.close();
      await runtime.store.close();
      logBook.flush();
    },
  };
  return gateway;
}
