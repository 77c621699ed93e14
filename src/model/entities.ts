import { group } from '../openapi/fields.js';
import { fold, withoutSuffix } from '../openapi/words.js';
import type { BatchFinder } from './batches.js';
import { needsMore, type Declaration, type FederatedOperation } from './operations.js';
import type { Shape } from './shapes.js';
import { withRoles, type Source } from './source.js';
import { templateOf } from './templates.js';

/** A named schema that can be fetched by its key. */
export interface Entity {
  readonly name: string;
  readonly key: string;
  /** At most one for each service, in config order. */
  readonly owners: readonly Owner[];
}

export interface Owner extends Source {
  readonly shape: Shape;
  /** The operations behind `get` and `batch`. An entity that came from one of them is not fetched from this owner again. */
  readonly byKey: FederatedOperation;
  readonly byKeys: FederatedOperation | undefined;
  /** The parameter of `byKey` is known to be the key. In `/counts/by-name/{name}` that is only assumed. */
  readonly namesKey: boolean;
}

interface Candidate {
  operation: FederatedOperation;
  declaration: Declaration;
  key: string;
  namesKey: boolean;
  /** The candidate with the lowest rank is the likeliest to be the entity's own address. */
  rank: number;
}

const KEYED_PATH = /^([^{}]*\/)\{([^{}/]+)\}(\/?)$/;

/** `endpoints` gives the config order, and `schemaNames` all of the merged document's names. */
export function findEntities(
  operations: readonly FederatedOperation[],
  endpoints: readonly string[],
  schemaNames: readonly string[],
  findBatch: BatchFinder,
): Map<string, Entity> {
  const reads = operations.filter(({ method }) => method === 'GET');
  const names = new Set(schemaNames.map(fold));
  const candidates = group(reads.flatMap((operation) => candidatesOf(operation, names)));
  return new Map(
    [...candidates].map(([name, all]) => {
      const [best] = all.sort((one, other) => one.rank - other.rank);
      const key = all.map(markedKeyOf).find(Boolean) ?? best.key;
      const lookupKey = all.some((candidate) => candidate.key === key) ? key : best.key;
      const owners = endpoints
        .flatMap((id) => all.find((it) => it.declaration.endpoint === id && it.key === lookupKey) ?? [])
        .map((candidate) => ownerOf(candidate, key, findBatch));
      return [name, { name, key, owners: withRoles(owners, key) }];
    }),
  );
}

function markedKeyOf({
  operation,
  declaration,
}: Pick<Candidate, 'operation' | 'declaration'>): string | undefined {
  return declaration.shape.markedKey ?? operation.shape.markedKey;
}

function candidatesOf(operation: FederatedOperation, schemaNames: Set<string>): [string, Candidate][] {
  const parameter = KEYED_PATH.exec(operation.path)?.[2];
  if (parameter === undefined) return [];
  const stem = fold(parameter).replace(/id$/, '');
  const namesake = [...operation.shape.properties.keys()].find((name) => fold(name) === fold(parameter));
  return operation.declarations.flatMap((declaration): [string, Candidate][] => {
    const { name, isList, properties } = declaration.shape;
    if (name === undefined || isList || properties.size === 0 || needsMore(declaration, parameter)) return [];
    const thing = withoutSuffix(name);
    const isOwnId = fold(name).endsWith(stem) || thing.endsWith(stem);
    // `GET /latest-review/{user_id}` answers a Review, but not the one with that id.
    if (!isOwnId && namesake === undefined && schemaNames.has(stem)) return [];
    const stated = namesake ?? markedKeyOf({ operation, declaration });
    // `/users/{username}` would take the id 5 for the name of another user.
    if (stated === undefined && takesName(declaration, parameter, operation.shape)) return [];
    const rank = operation.path.split('/').length + (isOwnId ? 0 : 100);
    // A plain `{id}` counts as the key only if the path is named after the schema, since services wrap unrelated
    // things in one `ApiResponse`.
    const isAbout =
      stem !== '' ||
      fold(operation.path.split('/').findLast((it) => /^[^{]/.test(it)) ?? '').startsWith(thing);
    const namesKey = stated !== undefined || (isOwnId && isAbout);
    return [[name, { operation, declaration, key: stated ?? 'id', namesKey, rank }]];
  });
}

function takesName({ parameterShapes }: Declaration, parameter: string, { properties }: Shape): boolean {
  const isText = parameterShapes.get(parameter)?.scalarTypes.join() === 'string';
  const hasNumericId = /integer|number/.test(properties.get('id')?.scalarTypes.join() ?? '');
  return isText && hasNumericId && /(?:name|slug|login|email|handle)$/.test(fold(parameter));
}

function ownerOf(
  { operation, declaration, namesKey }: Candidate,
  key: string,
  findBatch: BatchFinder,
): Owner {
  const { endpoint, shape } = declaration;
  const found = findBatch({ endpoint, path: operation.path, shape, key });
  // The rows of a guessed batch may be stubs, so only those of an `x-batch` operation count as complete.
  const byKeys = found?.batch.isGuessed ? undefined : found?.list;
  return {
    endpoint,
    get: templateOf(operation),
    operation: operation.path,
    shape,
    batch: found?.batch,
    byKey: operation,
    byKeys,
    namesKey,
  };
}
