import { openEndpoints } from '../aggregate/endpoint.js';
import { readConfig } from '../config/read.js';
import type { RouteSettings } from '../config/route-schema.js';
import { Catalogue } from '../federation/catalogue.js';
import { publish } from '../federation/publish.js';
import { LogBook } from '../observe/log.js';
import { mergeDocuments } from '../openapi/merge.js';
import { Outbound } from '../upstream/outbound.js';
import { writeDocument } from './write-document.js';

export interface DumpOptions {
  config: string;
  route?: string;
  output?: string;
}

/** `meldgate openapi dump`. It writes nothing unless every document could be loaded. */
export async function dumpCommand({ config, route: name, output }: DumpOptions): Promise<void> {
  const { settings } = await readConfig(config);
  const route = chooseRoute(settings.routes, name);
  const { log, flush } = new LogBook({ level: 'warn', in_json: false, no_color: true }, process.stderr);
  const outbound = new Outbound(route, { log, observers: [], callHooks: [], handlers: new Map() });
  // Documents are fetched by the gateway itself, and there is no caller for a gate to check.
  const endpoints = openEndpoints(route, outbound, () => undefined);
  const catalogue = new Catalogue(route, { endpoints, web: outbound.web, log, merger: mergeDocuments });
  try {
    const { schema, missing } = await catalogue.settled();
    if (missing.length > 0) {
      throw new Error(
        `Nothing was written: no document for ${missing.map((it) => it.identifier).join(', ')}.`,
      );
    }
    await writeDocument(publish(schema, route), output);
  } finally {
    catalogue.close();
    await outbound.close();
    flush();
  }
}

function chooseRoute(routes: RouteSettings[], name: string | undefined): RouteSettings {
  const documented = routes.filter((route) => route.aggregate_endpoints.some(({ openapi }) => openapi));
  const [route, ...others] = documented.filter((it) => name === undefined || it.name === name);
  if (route && others.length === 0) return route;
  if (documented.length === 0) throw new Error('No route has an endpoint with an openapi document.');
  throw new Error(
    `Name a route with --route. These have documents: ${documented.map((it) => it.name).join(', ')}.`,
  );
}
