import type { AggregationSettings } from '../../config/schema/aggregation.js';
import type { RouteSettings } from '../../config/schema/route.js';
import type { MergedApi } from '../../openapi/types.js';
import { AddressBook } from './addresses.js';
import { createBatchFinder } from './batches.js';
import { findEntities, type Entity } from './entities.js';
import { checkJoins } from './joins.js';
import { readOperations, type FederatedOperation } from './operations.js';
import { PathIndex } from './path-index.js';
import { findRelations, type Relations } from './relations.js';
import type { Shape } from './shapes.js';

/** The merged documents, in the form that planning needs. It never changes. */
export interface FederatedSchema {
  readonly api: MergedApi;
  /** By label, such as `GET /users/{id}`. */
  readonly operations: ReadonlyMap<string, FederatedOperation>;
  readonly paths: PathIndex;
  readonly entities: ReadonlyMap<string, Entity>;
  readonly relations: Relations;
  /** From merging, and for settings that the documents don't bear out. */
  readonly warnings: readonly string[];
}

/** The settings of a route that bear on its schema, as plain data. */
export interface SchemaSettings extends Pick<AggregationSettings, 'relations' | 'joins'> {
  /** The `prefix` of each endpoint that has one. */
  readonly prefixes: ReadonlyMap<string, string>;
}

export function schemaSettingsOf({
  aggregation,
  aggregate_endpoints: endpoints,
}: RouteSettings): SchemaSettings {
  const prefixes = new Map(
    endpoints.flatMap(({ identifier, prefix }) => (prefix ? [[identifier, prefix] as const] : [])),
  );
  return { relations: aggregation.relations, joins: aggregation.joins, prefixes };
}

export function buildSchema(
  api: MergedApi,
  settings: SchemaSettings = { relations: {}, joins: [], prefixes: new Map() },
): FederatedSchema {
  const byLabel = readOperations(api);
  const operations = [...byLabel.values()];
  const reads = operations.filter(({ method }) => method === 'GET');
  const findBatch = createBatchFinder(reads);
  const schemaNames = Object.keys(api.document.components.schemas ?? {});
  const entities = findEntities(operations, [...api.services.keys()], schemaNames, findBatch);
  const book = new AddressBook(reads, settings.prefixes, findBatch);
  const relations = findRelations({ operations, entities, book, configured: settings.relations });
  const warnings = [...api.warnings, ...relations.warnings, ...checkJoins(settings.joins, reads)];
  return {
    api,
    operations: byLabel,
    paths: new PathIndex(operations),
    entities,
    relations,
    warnings,
  };
}

export function entityOf({ entities }: FederatedSchema, shape: Shape | undefined): Entity | undefined {
  return shape?.name === undefined ? undefined : entities.get(shape.name);
}

/** The property that tells values of a named schema apart. */
export function keyOf(schema: FederatedSchema, shape: Shape | undefined): string | undefined {
  if (shape?.name === undefined) return undefined;
  return entityOf(schema, shape)?.key ?? shape.markedKey ?? 'id';
}
