import type { AggregationSettings } from '../config/schema/aggregation.js';
import type { RouteSettings } from '../config/schema/route.js';
import { withoutParameterNames } from '../openapi/operations.js';
import type { MergedApi } from '../openapi/types.js';
import { matchAsWritten } from '../routing/globs.js';
import { AddressBook } from './addresses.js';
import { createBatchFinder } from './batches.js';
import { findEntities, type Entity } from './entities.js';
import { findRelations } from './find-relations.js';
import { checkJoins } from './joins.js';
import { readOperations, type FederatedOperation } from './operations.js';
import { PathIndex } from './path-index.js';
import type { Publication } from './publication.js';
import type { Relations } from './relations.js';
import type { Shape } from './shapes.js';

/** The merged documents, in the form that planning needs. It never changes. */
export interface FederatedSchema {
  readonly api: MergedApi;
  /** By label, such as `GET /users/{id}`. */
  readonly operations: ReadonlyMap<string, FederatedOperation>;
  readonly paths: PathIndex;
  readonly entities: ReadonlyMap<string, Entity>;
  readonly relations: Relations;
  /** Warnings from merging, and about settings that match nothing in the documents. */
  readonly warnings: readonly string[];
  /** Present on a route with a contract or private fields. */
  readonly publication?: Publication;
}

/** The settings of a route that bear on its schema, as plain data. */
export interface SchemaSettings extends Pick<AggregationSettings, 'relations' | 'joins'> {
  /** The `prefix` of each endpoint that has one. */
  readonly prefixes: ReadonlyMap<string, string>;
  /** What clients may call themselves. Default: everything. */
  readonly served?: Pick<RouteSettings, 'includes' | 'excludes'> & { readonly joinOnly: readonly string[] };
  /** Set only if every service that takes requests has a document, since one without may serve any part's path. */
  readonly composites?: AggregationSettings['composites'];
}

export function schemaSettingsOf({
  aggregation,
  aggregate_endpoints: endpoints,
  includes,
  excludes,
}: RouteSettings): SchemaSettings {
  const prefixes = new Map(
    endpoints.flatMap(({ identifier, prefix }) => (prefix ? [[identifier, prefix] as const] : [])),
  );
  const isDocumented = endpoints.every((it) => it.openapi !== undefined || it.join_only);
  return {
    relations: aggregation.relations,
    joins: aggregation.joins,
    prefixes,
    served: {
      includes,
      excludes,
      joinOnly: endpoints.filter((it) => it.join_only).map((it) => it.identifier),
    },
    composites: isDocumented ? aggregation.composites : [],
  };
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
  const paths = new PathIndex(operations);
  const isServed = servedTest(settings.served);
  const relations = findRelations({
    operations,
    paths,
    entities,
    book,
    isServed,
    configured: settings.relations,
  });
  const warnings = [
    ...api.warnings,
    ...checkComposites(settings.composites ?? [], paths),
    ...relations.warnings,
    ...checkJoins(settings.joins, reads),
  ];
  return {
    api,
    operations: byLabel,
    paths,
    entities,
    relations,
    warnings,
  };
}

function servedTest(served: SchemaSettings['served']): (operation: FederatedOperation) => boolean {
  if (!served) return () => true;
  const [isIncluded, isExcluded] = [matchAsWritten(served.includes), matchAsWritten(served.excludes)];
  return ({ path, declarations }) =>
    isIncluded(path) &&
    !isExcluded(path) &&
    declarations.some((it) => !served.joinOnly.includes(it.endpoint));
}

function checkComposites(composites: AggregationSettings['composites'], paths: PathIndex): string[] {
  return composites.flatMap(({ path, parts }) =>
    Object.entries(parts)
      .filter(
        ([, { get, endpoint }]) =>
          endpoint === undefined && !paths.find('GET', withoutParameterNames(get).replace(/\?.*/s, '')),
      )
      .map(
        ([name]) =>
          `aggregation.composites: no loaded document declares the path of the part ${name} of ${path}`,
      ),
  );
}

export function entityOf({ entities }: FederatedSchema, shape: Shape | undefined): Entity | undefined {
  return shape?.name === undefined ? undefined : entities.get(shape.name);
}

/** The property that tells values of a named schema apart. */
export function keyOf(schema: FederatedSchema, shape: Shape | undefined): string | undefined {
  if (shape?.name === undefined) return undefined;
  return entityOf(schema, shape)?.key ?? shape.markedKey ?? 'id';
}
