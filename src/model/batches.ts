import { fieldsOf } from '../openapi/fields.js';
import type { Parameter } from '../openapi/types.js';
import { fold, nounOf, wordsOf } from '../openapi/words.js';
import { filtersOf } from './filters.js';
import { needsMore, type Declaration, type FederatedOperation } from './operations.js';
import { rowsProperty, type Shape } from './shapes.js';
import type { Batch } from './source.js';
import { barePath } from './templates.js';

const DEFAULT_BATCH_SIZE = 100;
/** Common query parsers read `id[]=…` as an object, not a list, when it has more items than this. */
const BRACKET_BATCH_SIZE = 20;
const DELIMITERS: Record<string, string> = { spaceDelimited: '%20', pipeDelimited: '%7C' };

/** A thing that one service serves by its key. */
interface KeyedThing {
  readonly endpoint: string;
  /** The path that takes one key. */
  readonly path: string;
  /** What the service declares of the thing. */
  readonly shape: Shape;
  /** The property that holds the key. */
  readonly key: string;
}

interface FoundBatch {
  readonly list: FederatedOperation;
  readonly batch: Batch;
}

export type BatchFinder = (thing: KeyedThing) => FoundBatch | undefined;

/** Finds the operation that gives many things at once: one marked `x-batch`, else their list, if it takes keys. */
export function createBatchFinder(reads: readonly FederatedOperation[]): BatchFinder {
  const marked = reads.filter(({ declarations }) =>
    declarations.some(({ operation }) => operation['x-batch']),
  );
  const byPath = new Map(reads.map((read) => [barePath(read.path), read]));
  return (thing) => {
    const collection = byPath.get(collectionOf(barePath(thing.path)));
    const candidates = [
      ...marked.map((list) => ({ list, find: markedBatch })),
      ...(collection ? [{ list: collection, find: guessedBatch }] : []),
    ];
    for (const { list, find } of candidates) {
      const own = list.declarations.find(({ endpoint }) => endpoint === thing.endpoint);
      const batch = own && find(list.path, own, thing);
      if (batch) return { list, batch };
    }
    return undefined;
  };
}

/** `/products` for `/products/{id}`. */
export function collectionOf(path: string): string {
  return path.replace(/\/\{[^{}]+\}\/?$/, '');
}

function markedBatch(
  path: string,
  list: Declaration,
  { shape, key, path: address }: KeyedThing,
): Batch | undefined {
  const { parameter: name, max } = fieldsOf(list.operation['x-batch']);
  if (typeof name !== 'string' || needsMore(list, name)) return undefined;
  // Inline schemas have no name to compare, so there the list must stand at the things' own path.
  const isOwnList = path.replace(/\/$/, '') === collectionOf(address);
  const holdsRows = (it: Shape): boolean =>
    it.isList && (shape.name === undefined ? isOwnList : it.name === shape.name);
  const rows = list.shape.isList
    ? undefined
    : [...list.shape.properties].find(([, it]) => holdsRows(it))?.[0];
  if (rows === undefined && !holdsRows(list.shape)) return undefined;
  const parameter = list.parameters.find((it) => it.name === name) ?? { name, in: 'query' };
  const wanted = Number(max) >= 1 ? Math.floor(Number(max)) : DEFAULT_BATCH_SIZE;
  const taken = list.parameterShapes.get(name);
  return { ...spell(path, parameter, taken), key, rows, max: Math.min(wanted, taken?.maxItems ?? Infinity) };
}

function guessedBatch(path: string, list: Declaration, { shape, key }: KeyedThing): Batch | undefined {
  const noun = nounOf(wordsOf(path.split('/').findLast(Boolean) ?? ''));
  const names = [fold(key), noun + fold(key)].flatMap((it) => [
    it,
    `${it}s`,
    `${it}in`,
    `filter${it}`,
    `filter${it}s`,
  ]);
  const parameter = list.parameters.find(
    (it) =>
      it.in === 'query' &&
      names.includes(wordsOf(it.name).join('')) &&
      list.parameterShapes.get(it.name)?.isList,
  );
  const rows = rowsProperty(list.shape);
  const row = list.shape.isList ? list.shape : list.shape.properties.get(rows ?? '');
  // A list of summaries would give less than the thing's own address does.
  const isWhole =
    row?.properties.has(key) && [...shape.properties.keys()].every((name) => row.properties.has(name));
  if (!isWhole) return undefined;
  if (parameter && !needsMore(list, parameter.name)) {
    const taken = list.parameterShapes.get(parameter.name);
    const max = Math.min(DEFAULT_BATCH_SIZE, taken?.maxItems ?? Infinity);
    return { ...spell(path, parameter, taken), key, rows, max, isGuessed: true };
  }
  const filter = filtersOf(list).find(({ name, many }) => name === key && many);
  if (!filter?.many || needsMore(list, filter.parameter)) return undefined;
  const { query, separator } = filter.many;
  const max = separator.startsWith('&') ? BRACKET_BATCH_SIZE : DEFAULT_BATCH_SIZE;
  // Ask for a page as large as the batch, or the keys beyond the default page would be fetched one by one.
  const limit = list.parameters.find((it) => it.in === 'query' && /^\$?limit$/.test(it.name));
  const get = `${path}?${query}${limit ? `&${limit.name}=${max}` : ''}`;
  return { get, separator, key, rows, max, isGuessed: true };
}

/** As OpenAPI's `style` and `explode` say. A parameter that is no array takes the keys as one text. */
function spell(
  path: string,
  parameter: Parameter,
  shape: Shape | undefined,
): Pick<Batch, 'get' | 'separator'> {
  const inPath = parameter.in === 'path';
  const { name, style = inPath ? 'simple' : 'form', explode = style === 'form' } = parameter;
  const assignment = `${encodeURIComponent(name)}=`;
  const repeats = explode && (!shape?.isScalar || shape.isList);
  if (!inPath)
    return {
      get: `${path}?${assignment}{keys}`,
      separator: repeats ? `&${assignment}` : (DELIMITERS[style] ?? ','),
    };
  const start = style === 'matrix' ? `;${assignment}` : style === 'label' ? '.' : '';
  return { get: path.replace(`{${name}}`, () => `${start}{keys}`), separator: (repeats && start) || ',' };
}
