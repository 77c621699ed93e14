import type { Middleware } from 'koa';
import { parseConfig, type ParsedConfig } from '../config/parse.js';
import type { EngineOverrides } from '../federation/engine.js';
import { accessLog } from '../observe/access-log.js';
import { Explainer } from '../status/explain.js';
import { LogBook } from '../observe/log.js';
import type { Observer } from '../observe/observer.js';
import type { Runtime } from '../runtime.js';
import { Site } from '../site.js';
import { openStore } from '../store/open.js';
import type { CallHook } from '../upstream/hooks.js';
import type { Gateway, GatewayOptions } from './api.js';
import { strategiesWith } from './custom-strategies.js';
import { ErrorPages } from './error-pages.js';
import { Lifecycle } from './lifecycle.js';
import { MiddlewareStack } from './middleware.js';

/** Where an OpenTelemetry SDK registers itself. */
const OPEN_TELEMETRY = Symbol.for('opentelemetry.js.api.1');

/** A gateway with its inner parts, which the command needs too. */
export interface Assembly {
  gateway: Gateway;
  lifecycle: Lifecycle;
  logBook: LogBook;
}

export async function assemble(
  { settings, warnings }: ParsedConfig,
  options: GatewayOptions = {},
): Promise<Assembly> {
  const logBook = new LogBook(settings.logging, options.logTo);
  const { log } = logBook;
  for (const warning of warnings) log.warn(warning);

  const explainer = new Explainer();
  const observers: Observer[] = [accessLog(log), explainer];
  const callHooks: CallHook[] = [];
  const handlers = new Map<string, Middleware>();
  const runtime: Runtime = {
    log,
    observers,
    callHooks,
    handlers,
    explainer,
    store: await openStore(settings.server.store, log),
    strategies: strategiesWith(options.strategies),
    // The public types show only a part of the objects that pass through.
    federation: options.federation as EngineOverrides | undefined,
    middleware: new MiddlewareStack(),
    errorPages: new ErrorPages(log),
    jsonrpc: options.jsonrpc,
  };
  const site = await Site.compile(settings, runtime).catch(async (error: unknown) => {
    await runtime.store.close();
    throw error;
  });
  const lifecycle = new Lifecycle(site, runtime, logBook);
  if (OPEN_TELEMETRY in globalThis) observers.push((await import('../observe/tracing.js')).tracing());
  if (settings.server.admin_listen) {
    lifecycle.metrics = new (await import('../observe/metrics.js')).Metrics(() => lifecycle.state);
    observers.push(lifecycle.metrics);
  }

  const gateway: Gateway = {
    async listen() {
      const url = await lifecycle.listen();
      await lifecycle.listenForAdmin();
      return url;
    },
    callback: () => lifecycle.entrances.request,
    middleware: () => lifecycle.entrances.koa,
    upgrade: lifecycle.entrances.upgrade,
    reload: async (config) =>
      lifecycle.reload(parseConfig(config, { strategies: Object.keys(options.strategies ?? {}) })),
    close: () => lifecycle.close(),
    use(middleware) {
      runtime.middleware.add(checked(middleware, 'use'));
      return this;
    },
    register(name, handler) {
      if (typeof name !== 'string' || !/^[^\s/]+$/.test(name))
        throw new TypeError('register takes a name such as api.shop, or *.');
      handlers.set(name, checked(handler, 'register'));
      lifecycle.followHandlers();
      return this;
    },
    onCall(hook) {
      callHooks.push(checked(hook, 'onCall'));
      return this;
    },
    onError(status, handler) {
      if (!(status >= 400 && status <= 599)) throw new RangeError('onError takes a status from 400 to 599.');
      runtime.errorPages.set(status, checked(handler, 'onError'));
      return this;
    },
  };
  return { gateway, lifecycle, logBook };
}

function checked<Callback>(callback: Callback, method: string): Callback {
  if (typeof callback !== 'function') throw new TypeError(`${method} takes a function.`);
  return callback;
}
