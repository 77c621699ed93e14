import { bytesOfCopy, MemoryBudgetError } from '../../json/memory-budget.js';
import { parseJson } from '../../json/text.js';
import { isDigit } from '../../json/validate.js';
import { keyIn, isJsonObject, ownValue, type Json } from '../../json/value.js';
import { escapeKey, type Batch, type JoinUrl, type Source } from '../../model/source.js';
import { joinUrlFor, keysIn } from '../../model/templates.js';
import { group } from '../../openapi/fields.js';
import type { Execution } from './execution.js';
import { isGood, textOf, type Part } from './part.js';
import { asList, hasMorePages, rowsIn, withoutStrangers } from './rows.js';

/** One key at one source. Its value is there once `load` has run, unless the join has failed. */
export interface Row {
  readonly source: Source;
  /** The path that gives it alone. */
  readonly path: string;
  value?: Json;
  size?: Size;
}

interface Size {
  characters: number;
  values: number;
}

interface Wanted {
  row: Row;
  key: string;
  others: readonly string[];
  url: JoinUrl;
}

type Call = () => Promise<void>;

/** Common servers refuse a request line of 8 KB. */
const MAX_KEYS_LENGTH = 6000;

const isNotFound = (status: number): boolean => status === 404;

/** The joins' calls for one request: each key once, in batches where the source takes them. */
export class Fetcher {
  readonly #execution: Execution;
  readonly #parts: readonly Part[];
  /** By endpoint and URL, which two sources may share. */
  readonly #rows = new Map<string, Row>();
  /** The same rows by source and key, which spares building a URL for each of the many places that share a key. */
  readonly #known = new Map<Source, Map<string, Row | undefined>>();
  /** By endpoint and batch, so that two relations to one thing share their calls. */
  readonly #wanted = new Map<string, Wanted[]>();
  /** The keys that the guard is still judging. */
  readonly #judged: Promise<void>[] = [];
  #joinedSize = 0;

  /** `parts` answered the request itself, and a join that leads back to it reuses them. */
  constructor(execution: Execution, parts: readonly Part[]) {
    this.#execution = execution;
    this.#parts = parts;
  }

  /** Notes a key, and the source's `others`, for the next `load`. Gives nothing for a key that can't be asked for. */
  want(source: Source, key: string, others: readonly string[] = []): Row | undefined {
    let byKey = this.#known.get(source);
    if (!byKey) this.#known.set(source, (byKey = new Map<string, Row | undefined>()));
    const id = others.length === 0 ? key : JSON.stringify([key, others]);
    if (!byKey.has(id)) byKey.set(id, this.#rowFor(source, key, others));
    return byKey.get(id);
  }

  /** Like `want`, for a URL in the response to `base`. Only its keys are used, so it can't choose the call. */
  wantAt(source: Source, url: string, base: string): Row | undefined {
    const readings = this.#execution.locate(source.endpoint, url, base);
    const [key, ...others] = readings.map((it) => keysIn(source.get, it)).find(Boolean) ?? [];
    if (key === undefined) return this.#refuse(source, 400, "A URL does not name the relation's operation.");
    return this.want(source, key, others);
  }

  async load(): Promise<void> {
    if (this.#judged.length > 0) await Promise.all(this.#judged.splice(0));
    // A batch that lacks some keys may put them back, to be fetched one by one.
    while (this.#wanted.size > 0) {
      // One call too many reports the limit; having thousands refused one by one would take seconds.
      let calls: Call[] = [];
      for (const [id, wanted] of this.#wanted)
        calls = calls.concat(this.#callsFor(wanted, id.endsWith(' ')).slice(0, this.#execution.maxCalls + 1));
      this.#wanted.clear();
      await Promise.all(calls.map((call) => call()));
    }
  }

  /**
   * Charges for one more place that holds the row. The value must not be changed: each place needs a copy of its own,
   * since further joins and `fields` may treat the places differently.
   */
  read(row: Row | undefined): Json | undefined {
    if (row?.value === undefined) return undefined;
    const isFirstCopy = row.size === undefined;
    const { characters, values } = (row.size ??= measure(row.value, { characters: 0, values: 0 }));
    this.#joinedSize += characters;
    if (this.#joinedSize > this.#execution.maxJoinedSize)
      return this.#refuse(row.source, 503, 'The joins add more than max_body to the answer.');
    return this.#withinBudget(row.source, () => {
      // The part's own charge covers one place in the answer, and most of the objects there.
      this.#execution.memory.take(
        isFirstCopy ? bytesOfCopy(0, Math.ceil(values / 4)) : bytesOfCopy(characters, values),
      );
      return row.value as Json;
    });
  }

  #rowFor(source: Source, key: string, others: readonly string[]): Row | undefined {
    const url = joinUrlFor(source.get, [key], others);
    if (!url) return this.#refuse(source, 400, 'A key is not usable in a path.');
    if (this.#isAnotherOperation(source, url))
      return this.#refuse(source, 400, 'A key spells the path of another operation.');
    const id = `${source.endpoint} ${url.path}${url.search} ${source.envelope} ${source.rowKey?.join()}`;
    const known = this.#rows.get(id);
    if (known) return known;
    const row: Row = { source, path: url.path, value: undefined, size: undefined };
    this.#rows.set(id, row);

    const { method, path, search } = this.#execution.request;
    const isRequestItself = method === 'GET' && url.path === path && url.search === search;
    const own = isRequestItself
      ? this.#parts.find(({ endpoint }) => endpoint.identifier === source.endpoint)
      : undefined;
    if (own) {
      // Its parsed value is the answer by now, and is being filled in.
      if (isGood(own))
        row.value = this.#withinBudget(source, () =>
          this.#valueIn(parseJson(textOf(own) || 'null', this.#execution.memory), source, key),
        );
      return row;
    }
    const { batch } = source;
    const together = batch && JSON.stringify([batch.get, batch.key, batch.isOfLists, others]);
    const queueIf = (isAllowed: boolean): void =>
      isAllowed
        ? this.#queue({ row, key, others, url }, together)
        : this.#refuse(source, 403, 'You may not fetch a joined path.');
    const isAllowed = this.#execution.mayGet(url.path, source.endpoint);
    if (isAllowed instanceof Promise) this.#judged.push(isAllowed.then(queueIf));
    else queueIf(isAllowed);
    return row;
  }

  /** The key `export` must not fetch `/users/export` as if that were a user. */
  #isAnotherOperation({ operation }: Source, { path }: JoinUrl): boolean {
    if (operation === undefined) return false;
    const named = this.#execution.rules.schema.paths.find('GET', path);
    return named !== undefined && named.path !== operation;
  }

  /** What a response holds for one key. */
  #valueIn(answer: Json, source: Source, key: string): Json {
    const own = source.rowKey && withoutStrangers(answer, source, key);
    if (own) this.#refuse(source, 502, 'A filtered list held rows of another key.');
    return unwrap(own ?? answer, source);
  }

  #queue(one: Wanted, batch = ''): void {
    const id = `${one.row.source.endpoint} ${batch}`;
    if (!this.#wanted.get(id)?.push(one)) this.#wanted.set(id, [one]);
  }

  #withinBudget(source: Source, make: () => Json): Json | undefined {
    try {
      return make();
    } catch (error) {
      if (!(error instanceof MemoryBudgetError)) throw error;
      return this.#refuse(source, 503, error.message);
    }
  }

  #refuse({ endpoint }: Source, status: number, reason: string): undefined {
    this.#execution.fail(endpoint, status, reason);
    return undefined;
  }

  #get(
    { endpoint }: Source,
    { path, search }: JoinUrl,
    handles?: (status: number) => boolean,
    itemPaths?: readonly string[],
  ): Promise<Part> {
    return this.#execution.call(endpoint, {
      method: 'GET',
      path,
      search,
      needsJson: true,
      mayShareValue: true,
      isJoin: true,
      handles,
      itemPaths,
    });
  }

  /** All of `wanted` go to one endpoint and, unless `isOneByOne`, share one batch. */
  #callsFor(wanted: Wanted[], isOneByOne: boolean): Call[] {
    const alone =
      ({ row, key, url }: Wanted): Call =>
      async () => {
        const part = await this.#get(row.source, url, row.source.role === 'extra' ? isNotFound : undefined);
        if (!isGood(part)) return;
        const value = this.#valueIn(part.value ?? null, row.source, key);
        const isEmptyEnvelope = value === null && (row.source.isOnlyRow || isJsonObject(part.value));
        row.value = isEmptyEnvelope ? this.#refuse(row.source, 404, 'The envelope holds nothing.') : value;
      };
    const source = wanted[0]?.row.source;
    const batch = source?.batch;
    if (isOneByOne || !batch || (batch.isGuessed && wanted.length === 1)) return wanted.map(alone);

    // A service splits the list after decoding it, and would take such a key for two.
    const splits = ({ key }: Wanted): boolean => escapeKey(key).includes(batch.separator.replace(',', '%2C'));
    const together = chunksOf(
      wanted.filter((it) => !splits(it)),
      batch,
    ).flatMap((chunk) => {
      const url = joinUrlFor(
        batch.get,
        chunk.map(({ key }) => key),
        chunk[0]?.others ?? [],
        batch.separator,
      );
      if (!url) return chunk.map(alone);
      // A list that refuses these keys may still serve each of them. One that is down is not asked a hundred times more.
      const handles = (status: number): boolean => batch.isGuessed === true && status < 500 && status !== 429;
      return async () => {
        // The caller may be refused the list, and still be allowed each of its rows.
        const isAllowed = this.#execution.mayGet(url.path, source.endpoint);
        if (!(isAllowed instanceof Promise ? await isAllowed : isAllowed)) {
          for (const one of chunk) this.#queue(one);
          return;
        }
        const part = await this.#get(
          source,
          url,
          handles,
          chunk.map((one) => one.url.path),
        );
        if (isGood(part) || handles(part.status)) this.#share(part, batch, chunk);
      };
    });
    return [...together, ...wanted.filter(splits).map(alone)];
  }

  #share(part: Part, batch: Batch, chunk: Wanted[]): void {
    const rows = rowsIn(part.value, batch.rows);
    if (batch.isOfLists) return this.#shareLists(rows, hasMorePages(part.value, rows.length), batch, chunk);
    const found = new Map(rows.map((value) => [keyIn(value, batch.key), value]));
    for (const one of chunk) {
      const { row, key } = one;
      if (found.has(key)) row.value = found.get(key);
      else if (batch.isGuessed) this.#queue(one);
      else if (row.source.role !== 'extra') this.#refuse(row.source, 404, 'A batch lacks a row.');
    }
  }

  /** With `isCut`, any of the lists may lack rows, so each is fetched alone. */
  #shareLists(rows: Json[], isCut: boolean, batch: Batch, chunk: Wanted[]): void {
    const lists = group(rows.map((row): [string, Json] => [keyIn(row, batch.key) ?? '', row]));
    for (const one of chunk) {
      if (isCut || lists.has('')) this.#queue(one);
      else one.row.value = asList(lists.get(one.key) ?? [], one.row.source);
    }
  }
}

/** An object with an id of its own is the thing, even if it has a property named like the envelope. */
function unwrap(value: Json, { envelope, isOnlyRow, shape, rowKey }: Source): Json {
  // A list that was filtered by a key is never the thing itself.
  if (isOnlyRow && rowKey) return onlyRow(rowsIn(value, envelope));
  if (envelope === undefined || !isJsonObject(value) || Object.hasOwn(value, 'id')) return value;
  const inner = ownValue(value, envelope);
  if (isOnlyRow) return onlyRow(inner);
  const isDeclared = (shape?.properties.size ?? 0) > 0;
  return inner !== undefined && (isDeclared || (isJsonObject(inner) && Object.hasOwn(inner, 'id')))
    ? inner
    : value;
}

function onlyRow(rows: Json | undefined): Json {
  return Array.isArray(rows) && rows.length === 1 ? (rows[0] ?? null) : null;
}

/** Adds about the length of the value's JSON, and its number of values, to `size`. */
function measure(value: Json, size: Size): Size {
  size.values++;
  if (Array.isArray(value)) {
    for (const item of value) measure(item, size);
  } else if (isJsonObject(value)) {
    for (const name of Object.keys(value)) {
      size.characters += name.length + 3;
      // V8 stores `{"30":1}` as an array of 31 places.
      if (isDigit(name.charCodeAt(0))) size.values += 10;
      measure(value[name] as Json, size);
    }
  } else {
    size.characters += String(value).length;
  }
  size.characters += 3;
  return size;
}

function chunksOf(wanted: Wanted[], { max, separator }: Batch): Wanted[][] {
  const chunks: Wanted[][] = [];
  let chunk: Wanted[] = [];
  let length = Infinity;
  for (const one of wanted) {
    const added = escapeKey(one.key).length + separator.length;
    if (chunk.length === max || length + added > MAX_KEYS_LENGTH) {
      chunks.push((chunk = []));
      length = 0;
    }
    chunk.push(one);
    length += added;
  }
  return chunks;
}
