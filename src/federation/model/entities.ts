import { fieldsOf, group } from '../../openapi/fields.js';
import type { Declaration, FederatedOperation } from './operations.js';
import type { Shape } from './shapes.js';
import type { Batch, Source } from './source.js';

/** A named schema that can be fetched by its key. */
export interface Entity {
  readonly name: string;
  readonly key: string;
  /** At most one for each service, in config order. */
  readonly owners: readonly Owner[];
}

export interface Owner extends Source {
  readonly shape: Shape;
  /** The operations behind `get` and `batch`. What they answer is all that this service has. */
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
  /** The lowest is the likeliest to be the entity's own address. */
  rank: number;
}

const DEFAULT_BATCH_SIZE = 100;
const DELIMITERS: Record<string, string> = { spaceDelimited: '%20', pipeDelimited: '%7C' };
/** What code generators and their users put after a thing's name, as in `ProductDto`. */
const NAME_SUFFIX = /(?<=.)(dto|out|output|read|public|response|resource|model|schema)$/;
const KEYED_PATH = /^([^{}]*\/)\{([^{}/]+)\}(\/?)$/;

/** `endpoints` gives the config order, and `schemaNames` all of the merged document's names. */
export function findEntities(
  operations: readonly FederatedOperation[],
  endpoints: readonly string[],
  schemaNames: readonly string[],
): Map<string, Entity> {
  const reads = operations.filter(({ method }) => method === 'GET');
  const names = new Set(schemaNames.map(fold));
  const batched = reads.filter(({ declarations }) =>
    declarations.some(({ operation }) => operation['x-batch']),
  );
  const candidates = group(reads.flatMap((operation) => candidatesOf(operation, names)));
  return new Map(
    [...candidates].map(([name, all]) => {
      const [best] = all.sort((one, other) => one.rank - other.rank);
      const key = all.map(markedKeyOf).find(Boolean) ?? best.key;
      const lookupKey = all.some((candidate) => candidate.key === key) ? key : best.key;
      const owners = endpoints
        .flatMap((id) => all.find((it) => it.declaration.endpoint === id && it.key === lookupKey) ?? [])
        .map((candidate) => ownerOf(candidate, key, batched));
      return [name, { name, key, owners }];
    }),
  );
}

function fold(name: string): string {
  return name.toLowerCase().replaceAll(/[_.-]/g, '');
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
    const thing = fold(name).replace(NAME_SUFFIX, '');
    const isOwnId = fold(name).endsWith(stem) || thing.endsWith(stem);
    // `GET /latest-review/{user_id}` answers a Review, but not the one with that id.
    if (!isOwnId && namesake === undefined && schemaNames.has(stem)) return [];
    const stated = namesake ?? markedKeyOf({ operation, declaration });
    const rank = operation.path.split('/').length + (isOwnId ? 0 : 100);
    // A plain `{id}` says nothing of whose it is: services wrap unrelated things in one `ApiResponse`.
    const isAbout =
      stem !== '' ||
      fold(operation.path.split('/').findLast((it) => /^[^{]/.test(it)) ?? '').startsWith(thing);
    const namesKey = stated !== undefined || (isOwnId && isAbout);
    return [[name, { operation, declaration, key: stated ?? 'id', namesKey, rank }]];
  });
}

/** A join can fill in one parameter. Headers may come from the config. */
function needsMore({ parameters }: Declaration, given: string): boolean {
  return parameters.some((it) => it.required && it.in !== 'header' && it.name !== given);
}

function ownerOf(
  { operation, declaration, namesKey }: Candidate,
  key: string,
  batched: FederatedOperation[],
): Owner {
  const { endpoint, shape } = declaration;
  const [found] = batched.flatMap((list) => {
    const own = list.declarations.find((it) => it.endpoint === endpoint);
    const batch = own && batchOf(list.path, own, shape.name, key);
    return batch ? [{ list, batch }] : [];
  });
  const get = operation.path.replace(KEYED_PATH, '$1{key}$3');
  return { endpoint, get, shape, batch: found?.batch, byKey: operation, byKeys: found?.list, namesKey };
}

function batchOf(
  path: string,
  list: Declaration,
  entity: string | undefined,
  key: string,
): Batch | undefined {
  const { parameter: name, max } = fieldsOf(list.operation['x-batch']);
  if (typeof name !== 'string' || needsMore(list, name)) return undefined;
  const holdsRows = (shape: Shape): boolean => shape.isList && shape.name === entity;
  const rows = list.shape.isList
    ? undefined
    : [...list.shape.properties].find(([, it]) => holdsRows(it))?.[0];
  if (rows === undefined && !holdsRows(list.shape)) return undefined;
  const parameter = list.parameters.find((it) => it.name === name);
  const { style = 'form', explode = style === 'form', schema } = parameter ?? {};
  const inPath = parameter?.in === 'path';
  const assignment = `${encodeURIComponent(name)}=`;
  const repeats = explode && !inPath && schema?.type !== 'string';
  return {
    get: inPath ? path.replace(`{${name}}`, '{keys}') : `${path}?${assignment}{keys}`,
    separator: repeats ? `&${assignment}` : (DELIMITERS[style] ?? ','),
    key,
    max: Number(max) >= 1 ? Math.floor(Number(max)) : DEFAULT_BATCH_SIZE,
    rows,
  };
}
