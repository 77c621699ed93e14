import type { Settings } from './config/schema.js';
import { compileRoute, type Route, type Runtime } from './route.js';
import { createClientReader, type ClientReader } from './routing/client.js';
import { RouteTable } from './routing/table.js';

/** One config, compiled. It never changes. */
export class Site {
  readonly settings: Settings;
  readonly routes: readonly Route[];
  readonly table: RouteTable<Route>;
  readonly readClient: ClientReader;

  private constructor(settings: Settings, routes: Route[]) {
    this.settings = settings;
    this.routes = routes;
    this.table = new RouteTable(routes);
    this.readClient = createClientReader(settings.server);
  }

  static async compile(settings: Settings, runtime: Runtime): Promise<Site> {
    const results = await Promise.allSettled(
      settings.routes.map((route) => compileRoute(route, settings, runtime)),
    );
    const site = new Site(
      settings,
      results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : [])),
    );
    const failure = results.find((result) => result.status === 'rejected');
    if (!failure) return site;
    await site.close();
    throw failure.reason;
  }

  async close(): Promise<void> {
    await Promise.all(this.routes.map((route) => route.close()));
  }
}
