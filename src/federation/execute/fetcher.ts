import { isGood, type Part } from '../../aggregate/part.js';
import { MemoryBudgetError } from '../../json/memory-budget.js';
import { parseJson, stringifyJson } from '../../json/text.js';
import { isJsonObject, ownValue, type Json } from '../../json/value.js';
import { escapeKey, joinUrlFor, type Batch, type JoinUrl, type Source } from '../model/source.js';
import type { Execution } from './execution.js';
import { keyIn } from './merge-owned.js';

/** One key at one source. Its JSON is there once `load` has run, unless the join has failed. */
export interface Row {
  readonly source: Source;
  json?: string;
}

interface Wanted {
  row: Row;
  key: string;
  target: JoinUrl;
}

type Call = () => Promise<void>;

/** Common servers refuse a request line of 8 KB. */
const MAX_KEYS_LENGTH = 6000;

/** The joins' calls for one request: each key once, in batches where the source takes them. */
export class Fetcher {
  readonly #execution: Execution;
  /** By endpoint and URL, which two sources may share. */
  readonly #rows = new Map<string, Row>();
  readonly #wanted = new Map<Source, Wanted[]>();
  #joinedSize = 0;

  /** `parts` answered the request itself, and a join that leads back to it reuses them. */
  constructor(execution: Execution, parts: readonly Part[]) {
    this.#execution = execution;
    const { method, path, search } = execution.request;
    for (const part of method === 'GET' ? parts : []) {
      const source = { endpoint: part.endpoint.identifier, get: path + search };
      this.#rows.set(`${source.endpoint} ${source.get}`, { source, json: jsonOf(part) });
    }
  }

  /** Notes a key for the next `load`. Gives nothing for a key that can't be asked for. */
  want(source: Source, key: string): Row | undefined {
    const target = joinUrlFor(source.get, escapeKey(key));
    if (!target) return this.#refuse(source, 400, 'A key is not usable in a path.');
    const id = `${source.endpoint} ${target.path}${target.search}`;
    const known = this.#rows.get(id);
    if (known) return known;
    const row: Row = { source };
    this.#rows.set(id, row);
    if (!this.#execution.mayGet(target.path))
      return this.#refuse(source, 403, 'You may not fetch a joined path.');
    const wanted = this.#wanted.get(source) ?? [];
    wanted.push({ row, key, target });
    this.#wanted.set(source, wanted);
    return row;
  }

  async load(): Promise<void> {
    const { maxCalls } = this.#execution;
    // One call too many reports the limit; having thousands refused one by one would take seconds.
    const calls = [...this.#wanted].flatMap(([source, wanted]) =>
      this.#callsFor(source, wanted).slice(0, maxCalls + 1),
    );
    this.#wanted.clear();
    await Promise.all(calls.map((call) => call()));
  }

  /** A copy of its own for each place, since further joins and `fields` may treat the places differently. */
  read(row: Row | undefined): Json | undefined {
    if (row?.json === undefined) return undefined;
    this.#joinedSize += row.json.length;
    if (this.#joinedSize > this.#execution.maxJoinedSize)
      return this.#refuse(row.source, 503, 'The joins add more than max_body to the answer.');
    try {
      return parseJson(row.json, this.#execution.memory);
    } catch (error) {
      if (!(error instanceof MemoryBudgetError)) throw error;
      return this.#refuse(row.source, 503, error.message);
    }
  }

  #refuse({ endpoint }: Source, status: number, reason: string): undefined {
    this.#execution.fail(endpoint, status, reason);
    return undefined;
  }

  #get({ endpoint }: Source, target: JoinUrl): Promise<Part> {
    return this.#execution.call(endpoint, { method: 'GET', ...target, needsJson: true });
  }

  #callsFor(source: Source, wanted: Wanted[]): Call[] {
    const { batch } = source;
    const alone =
      ({ row, target }: Wanted): Call =>
      async () => {
        row.json = jsonOf(await this.#get(source, target));
      };
    if (!batch) return wanted.map(alone);
    // A service splits the list after decoding it, and would take such a key for two.
    const splits = ({ key }: Wanted): boolean => escapeKey(key).includes(batch.separator.replace(',', '%2C'));
    const together = chunksOf(
      wanted.filter((it) => !splits(it)),
      batch,
    ).flatMap((chunk) => {
      const target = joinUrlFor(batch.get, chunk.map(({ key }) => escapeKey(key)).join(batch.separator));
      if (!target || !this.#execution.mayGet(target.path)) return chunk.map(alone);
      return async () => this.#share(await this.#get(source, target), batch, chunk);
    });
    return [...together, ...wanted.filter(splits).map(alone)];
  }

  #share(part: Part, batch: Batch, chunk: Wanted[]): void {
    if (!isGood(part)) return;
    const found = new Map(rowsIn(part.value, batch).map((value) => [keyIn(value, batch.key), value]));
    for (const { row, key } of chunk) {
      row.json = found.has(key)
        ? stringifyJson(found.get(key))
        : this.#refuse(row.source, 404, 'A batch lacks a row.');
    }
  }
}

function jsonOf(part: Part): string | undefined {
  return isGood(part) ? part.text || 'null' : undefined;
}

function rowsIn(answer: Json | undefined, { rows }: Batch): Json[] {
  if (!isJsonObject(answer)) return Array.isArray(answer) ? answer : [];
  const held = rows === undefined ? Object.values(answer) : [ownValue(answer, rows)];
  return held.find((value) => Array.isArray(value)) ?? [];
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
