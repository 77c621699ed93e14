import type { RouteSettings } from '../config/schema/route.js';
import { group } from '../openapi/fields.js';
import type { RelationEntry, UnlinkedKey } from '../model/relations.js';
import type { FederatedSchema } from '../model/schema.js';

const MAX_REPEATS = 3;

/** What `meldgate relations` and the status page show. */
export interface RelationReport {
  readonly relations: readonly RelationEntry[];
  readonly unlinked: readonly UnlinkedKey[];
  /** The entries of `aggregation.relations` that can't work. */
  readonly problems: readonly string[];
}

/** The relations in a route's documents, and the joins in its config. */
export function relationsOf(
  { relations: { entries, unlinked, warnings } }: FederatedSchema,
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
    include: `include=${from.replace(/[^.]*$/, () => into)}`,
  }));
  const relations = [...entries, ...joins].map((entry) => ({
    ...entry,
    isAutomatic: entry.isAutomatic && aggregation.auto_join,
  }));
  return { relations, unlinked: withoutRepeats(unlinked), problems: warnings };
}

/** A key that many things have, such as `requestId`, is reported once, with a line that would link it in all of them. */
function withoutRepeats(keys: readonly UnlinkedKey[]): UnlinkedKey[] {
  const alike = group(keys.map((it): [string, UnlinkedKey] => [`${it.key} ${it.reason}`, it]));
  return [...alike.values()].flatMap((all) => {
    const [first] = all;
    // Drop the thing's name from the line. A line that names a new relation must keep it, and so links only the first
    // thing.
    const config = first.config.replace(`"${first.thing}.${first.key}"`, () => `"${first.key}"`);
    return all.length <= MAX_REPEATS ? all : { ...first, thing: `(${all.length} things)`, config };
  });
}
