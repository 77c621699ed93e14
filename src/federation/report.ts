import type { RouteSettings } from '../config/schema/route.js';
import type { RelationEntry, UnlinkedKey } from './model/relations.js';
import type { FederatedSchema } from './model/schema.js';

/** What `meldgate relations` and the status page show. */
export interface RelationReport {
  readonly relations: readonly RelationEntry[];
  readonly unlinked: readonly UnlinkedKey[];
}

/** The relations in a route's documents, and the joins in its config. */
export function relationsOf(
  { relations: { entries, unlinked } }: FederatedSchema,
  { aggregation }: RouteSettings,
): RelationReport {
  const joins = aggregation.joins.map(({ includes, from, into, endpoint, get, batch }): RelationEntry => ({
    thing: includes.join(', '),
    name: from.replace(/[^.]*$/, () => into),
    target: endpoint,
    isList: false,
    call: `GET ${get}`,
    services: [endpoint],
    batch: batch?.get,
    reason: `aggregation.joins has one from ${from}`,
    isAutomatic: true,
  }));
  const relations = [...entries, ...joins].map((entry) => ({
    ...entry,
    isAutomatic: entry.isAutomatic && aggregation.auto_join,
  }));
  return { relations, unlinked };
}
