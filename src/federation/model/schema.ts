import type { MergedApi } from '../../openapi/types.js';
import { findEntities, type Entity } from './entities.js';
import { readOperations, type FederatedOperation } from './operations.js';
import { PathIndex } from './path-index.js';
import type { Shape } from './shapes.js';

/** The merged documents, in the form that planning needs. It never changes. */
export interface FederatedSchema {
  readonly api: MergedApi;
  /** By label, such as `GET /users/{id}`. */
  readonly operations: ReadonlyMap<string, FederatedOperation>;
  readonly paths: PathIndex;
  readonly entities: ReadonlyMap<string, Entity>;
}

export function buildSchema(api: MergedApi): FederatedSchema {
  const operations = readOperations(api);
  const schemaNames = Object.keys(api.document.components.schemas ?? {});
  return {
    api,
    operations,
    paths: new PathIndex(operations.values()),
    entities: findEntities([...operations.values()], [...api.services.keys()], schemaNames),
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
