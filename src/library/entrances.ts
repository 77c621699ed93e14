import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import Koa, { type Context, type Middleware } from 'koa';
import { locate, serve } from '../gateway.js';
import { describeError } from '../http/problem.js';
import { asksForWebSocket, declineUpgrade, responseOn } from '../proxy/upgrade.js';
import type { Runtime } from '../runtime.js';
import type { Site } from '../site.js';

/** The ways in which a server hands a request to the gateway. */
export interface Entrances {
  readonly request: (request: IncomingMessage, response: ServerResponse, next?: () => void) => void;
  readonly upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
  readonly koa: Middleware;
}

/** While `pending` gives a promise, the site is about to be replaced, and requests wait for the new one. */
export function createEntrances(
  currentSite: () => Site,
  pending: () => Promise<void> | undefined,
  runtime: Runtime,
): Entrances {
  const upgradeHeads = new WeakMap<IncomingMessage, Buffer>();
  const enter = (ctx: Context): Promise<void> =>
    // A client that left during the wait has no close event left to end its visit.
    pending()?.then(() => (ctx.req.socket.destroyed ? undefined : enter(ctx))) ??
    serve(ctx, currentSite(), runtime, upgradeHeads.get(ctx.req));
  const app = new Koa().use(enter);
  // Only faults of the client's socket get this far.
  app.on('error', (error) => runtime.log.debug(describeError(error)));
  const handle = app.callback();

  function takes(request: IncomingMessage): boolean {
    try {
      return locate(request, currentSite()).route !== undefined;
    } catch {
      // A path that can't be read might be a protected one, so the gateway refuses it itself.
      return true;
    }
  }

  return {
    request(request, response, next) {
      if (next && !takes(request)) next();
      else void handle(request, response);
    },
    upgrade(request, socket, head) {
      if (!asksForWebSocket(request)) return declineUpgrade(request, socket, head);
      upgradeHeads.set(request, head);
      const response = responseOn(request, socket);
      if (response) void handle(request, response);
    },
    koa(ctx, next) {
      if (!takes(ctx.req)) return next();
      ctx.respond = false;
      return handle(ctx.req, ctx.res);
    },
  };
}
