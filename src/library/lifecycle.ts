import { isDeepStrictEqual } from 'node:util';
import { listenAddress } from '../config/listen.js';
import type { ParsedConfig } from '../config/parse.js';
import { ConfigError } from '../config/problems.js';
import type { ServerSettings, Settings } from '../config/schema.js';
import { describeError } from '../http/problem.js';
import type { LogBook } from '../observe/log.js';
import type { GatewayState, Metrics } from '../observe/metrics.js';
import type { Runtime } from '../runtime.js';
import { createAdminListener } from '../server/admin.js';
import { certificateOf, Listener } from '../server/listener.js';
import { Site } from '../site.js';
import { documentOfUpstream } from '../upstream/handler.js';
import { createEntrances, type Entrances } from './entrances.js';

/** A running gateway from start to end: it listens, swaps configs and drains. */
export class Lifecycle {
  readonly entrances: Entrances;
  metrics: Metrics | undefined;
  readonly #runtime: Runtime;
  readonly #logBook: LogBook;
  /** As the gateway started: these keys hold until it stops. */
  readonly #server: ServerSettings;
  readonly #retiring = new Set<Site>();
  #site: Site;
  #listener: Listener | undefined;
  #admin: Listener | undefined;
  #changes: Promise<unknown> = Promise.resolve();
  #following: Promise<void> | undefined;
  #closed: Promise<void> | undefined;

  constructor(site: Site, runtime: Runtime, logBook: LogBook) {
    this.#site = site;
    this.#runtime = runtime;
    this.#logBook = logBook;
    this.#server = site.settings.server;
    this.entrances = createEntrances(
      () => this.#site,
      () => this.#following,
      runtime,
    );
  }

  get state(): GatewayState {
    const services = this.#site.routes.flatMap(({ settings, services: own }) =>
      own.map(({ name, instancesUp }) => ({ route: settings.name, endpoint: name, instancesUp })),
    );
    return { services, isStoreUp: this.#runtime.store.isUp };
  }

  /** Resolves to the URL. */
  listen(): Promise<string> {
    return this.#inTurn(async () => {
      if (this.#listener ?? this.#closed) throw new Error('The gateway is listening already, or closed.');
      const listener = new Listener(this.entrances, certificateOf(this.#site.settings.server));
      const url = await listener.open(listenAddress(this.#server));
      this.#listener = listener;
      this.#runtime.log.info({ url }, 'listening');
      return url;
    });
  }

  listenForAdmin(): Promise<void> {
    return this.#inTurn(async () => {
      const { metrics } = this;
      if (!metrics || !this.#server.admin_listen || this.#closed) return;
      const admin = createAdminListener({
        isReady: () => !this.#closed,
        metrics: () => metrics.registry.metrics(),
      });
      const url = await admin.open(this.#server.admin_listen);
      this.#admin = admin;
      this.#runtime.log.info({ url }, 'admin listening');
    });
  }

  reload(parsed: ParsedConfig): Promise<void> {
    return this.#inTurn(() => this.#swap(parsed));
  }

  /** Compiles the config again if a newly registered handler changes a route's document. */
  followHandlers(): void {
    const { handlers, log } = this.#runtime;
    const following = this.#inTurn(async () => {
      const isOutdated = this.#site.routes.some(
        ({ settings, ownDocument }) => ownDocument !== documentOfUpstream(settings.upstream, handlers),
      );
      if (isOutdated && !this.#closed) await this.#replaceSite(this.#site.settings);
    })
      .catch((error: unknown) => log.error(`a handler's document can't be served (${describeError(error)})`))
      .finally(() => {
        if (this.#following === following) this.#following = undefined;
      });
    this.#following = following;
  }

  close(): Promise<void> {
    this.#closed ??= this.#drain();
    return this.#closed;
  }

  /** Changes take turns, so the last one asked for is the one that stays, and `close` finds all that they opened. */
  #inTurn<Result>(change: () => Promise<Result>): Promise<Result> {
    const done = this.#changes.then(change);
    this.#changes = done.catch(() => {});
    return done;
  }

  async #swap({ settings, warnings }: ParsedConfig): Promise<void> {
    if (this.#closed) throw new Error('The gateway is closed.');
    const changed = (keys: (keyof ServerSettings)[]): string[] =>
      keys
        .filter((key) => !isDeepStrictEqual(settings.server[key], this.#server[key]))
        .map((key) => `server.${key}: changes only with a restart`);
    // Going on without these two would be less safe than the file says.
    const refusals = changed(['enable_ssl', 'store']);
    if (refusals.length > 0) throw new ConfigError(refusals);
    const certificate = certificateOf(settings.server);
    await this.#replaceSite(settings);
    if (certificate) this.#listener?.setCertificate(certificate);
    this.#logBook.configure(settings.logging);
    this.metrics?.onReload();
    for (const warning of [...warnings, ...changed(['listen', 'admin_listen', 'workers'])])
      this.#runtime.log.warn(warning);
    this.#runtime.log.info('config reloaded');
  }

  async #replaceSite(settings: Settings): Promise<void> {
    const [old, site] = [this.#site, await Site.compile(settings, this.#runtime)];
    this.#site = site;
    this.#retiring.add(old);
    void old.retire().finally(() => this.#retiring.delete(old));
  }

  async #drain(): Promise<void> {
    await this.#changes;
    const timeout = this.#site.settings.server.shutdown_timeout;
    const sites = [this.#site, ...this.#retiring];
    const deadline = setTimeout(() => sites.forEach((site) => site.cut()), timeout);
    await this.#listener?.close(timeout);
    await Promise.all(sites.map((site) => site.retire()));
    clearTimeout(deadline);
    await Promise.all([this.#admin?.close(0), this.#runtime.store.close()]);
    this.#logBook.flush();
  }
}
