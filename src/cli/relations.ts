import { parseConfig } from '../config/parse.js';
import { readConfig } from '../config/read.js';
import type { RouteSettings } from '../config/schema/route.js';
import { relationsOf, type RelationReport } from '../publish/report.js';
import { loadRoute } from './openapi.js';
import { configForServices } from './services.js';

export interface RelationsOptions {
  config: string;
  services?: string;
  json?: boolean;
}

/** `meldgate relations`: what `include` can fetch and why, and the keys that were not linked. It fails if an entry can't work. */
export async function relationsCommand({ config, services, json }: RelationsOptions): Promise<void> {
  const { settings } =
    services === undefined ? await readConfig(config) : parseConfig(await configForServices(services, {}));
  const isFederated = ({ aggregate_endpoints: endpoints, aggregation }: RouteSettings): boolean =>
    aggregation.joins.length > 0 || endpoints.some(({ openapi }) => openapi);
  const routes = settings.routes.filter(isFederated);
  if (routes.length === 0)
    throw new Error('No service has an OpenAPI document, so no relation can be found.');

  const reports: (RelationReport & { route: string })[] = [];
  for (const route of routes) {
    const schema = await loadRoute(route);
    reports.push({ route: route.name, ...relationsOf(schema, route) });
    if (schema.relations.hasBrokenEntries) process.exitCode = 1;
  }
  const text = json ? `${JSON.stringify(reports, null, 2)}\n` : reports.map(describe).join('\n');
  // Waits until a pipe has taken it all, so that the process may exit afterwards.
  await new Promise((resolve) => process.stdout.write(text, resolve));
}

function describe({ route, relations, unlinked, problems }: RelationReport & { route: string }): string {
  const lines = [
    `Route ${route}: ${counted(relations.length, 'relation')}, ${counted(unlinked.length, 'key')} not linked`,
  ];
  for (const {
    thing,
    name,
    target,
    isList,
    call,
    services,
    batch,
    reason,
    isAutomatic,
    include,
  } of relations) {
    lines.push(
      '',
      `  ${thing}.${name} -> ${isList ? 'a list of ' : ''}${target}, ${isAutomatic ? 'always joined' : `with ${include}`}`,
      `    call: ${call} on ${services.join(', ')}${batch ? `, or many at once with GET ${batch}` : ''}`,
      `    why:  ${reason}`,
    );
  }
  if (unlinked.length > 0)
    lines.push('', "Not linked. To link one, add its line to the route's aggregation block:");
  for (const { thing, key, reason, config } of unlinked)
    lines.push('', `  ${thing}.${key}: ${reason}`, `    ${config}`);
  if (problems.length > 0) lines.push('', "Entries that can't work:", '', ...problems.map((it) => `  ${it}`));
  // The names come from the services' documents, and must not steer the terminal.
  return `${lines.map((line) => line.replaceAll(/\p{Cc}/gu, '?')).join('\n')}\n`;
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
