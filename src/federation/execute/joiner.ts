import { isJsonObject, ownValue, setValue, type Json, type JsonObject } from '../../json/value.js';
import { keyText, type Source } from '../model/source.js';
import type { Link, Step } from '../plan/plan.js';
import { siblingsOf } from '../plan/selection.js';
import type { Execution } from './execution.js';
import type { Fetcher, Row } from './fetcher.js';
import { keyIn, mergeOwned, type Offer, type OwnedMergeRules } from './merge-owned.js';
import type { Provenance } from './provenance.js';

/** The entities that hold a place, the nearest first. */
interface Lineage {
  readonly name: string;
  readonly key: string;
  readonly parent: Lineage | undefined;
}

/** An object in the answer. */
interface ObjectInAnswer {
  readonly object: JsonObject;
  readonly step: Step;
  readonly lineage: Lineage | undefined;
}

/** A few entities that all name each other multiply at each level, in few calls and few bytes. */
const MAX_PLACES = 100_000;

/** Walks an answer along a plan's steps and fills it in, one level of calls at a time. */
export class Joiner {
  readonly #execution: Execution;
  readonly #fetcher: Fetcher;
  readonly #provenance: Provenance;
  readonly #rules: OwnedMergeRules;
  #levelsLeft: number;
  /** The joins that were started, and the objects that were met in what they brought. */
  #places = 0;
  /** What to do once the current level's rows are in. */
  #fills: (() => void)[] = [];

  constructor(execution: Execution, fetcher: Fetcher, provenance: Provenance) {
    this.#execution = execution;
    this.#fetcher = fetcher;
    this.#provenance = provenance;
    this.#rules = provenance.following(execution.rules);
    this.#levelsLeft = execution.maxDepth;
  }

  async complete(answer: Json, root: Step, keyInPath: string | undefined): Promise<Json> {
    const completed = this.#record(answer, root, undefined, keyInPath);
    while (this.#fills.length > 0) {
      const fills = this.#fills;
      this.#fills = [];
      this.#levelsLeft--;
      await this.#fetcher.load();
      for (const fill of fills) fill();
    }
    return completed;
  }

  /** Gives the value to stand at the place: a bare key becomes a stub, which is what the documents promise. */
  #record(value: Json, step: Step, parent: Lineage | undefined, knownKey?: string): Json {
    if (Array.isArray(value)) return value.map((item) => this.#record(item, step, parent));
    const { entity } = step;
    const object = entity && keyText(value) !== undefined ? { [entity.key]: value } : value;
    if (!isJsonObject(object)) return value;
    if (this.#levelsLeft < this.#execution.maxDepth) this.#places++;
    const key = entity && (keyIn(object, entity.key) ?? knownKey);
    const lineage = entity && key !== undefined ? { name: entity.name, key, parent } : parent;
    const node = { object, step, lineage };
    if (lineage && lineage !== parent && (step.isNamed || !repeatsItself(lineage)))
      this.#fetch(node, lineage.key);
    this.#descend(node, () => true);
    return object;
  }

  /** `isNew` tells the properties that have not been looked at yet. */
  #descend(node: ObjectInAnswer, isNew: (name: string) => boolean): void {
    const { object, step, lineage } = node;
    const linked = step.links.filter((link) => isNew(link.from) && this.#link(node, link));
    for (const [name, child] of step.children) {
      if (linked.some(({ into }) => into === name)) continue;
      const own = ownValue(object, name) ?? undefined;
      const value = own === undefined ? siblingKey(object, name, child) : own;
      if (value === undefined || (own !== undefined && !isNew(name))) continue;
      setValue(object, name, this.#record(value, child, lineage));
    }
  }

  #fetch(node: ObjectInAnswer, key: string): void {
    const { object, step } = node;
    if (this.#levelsLeft === 0) return;
    const asked = this.#provenance
      .fetchesFor(object, step)
      .map(({ owner }) => ({ shape: owner.shape, row: this.#want(owner, key) }));
    if (!asked.some(({ row }) => row)) return;
    this.#fills.push(() => {
      const offers = asked.flatMap(({ shape, row }): Offer[] => {
        const value = this.#read(row, step);
        if (isJsonObject(value)) return [{ value, shape }];
        if (row && value !== undefined)
          this.#execution.fail(row.source.endpoint, 502, 'A join gave no object.');
        return [];
      });
      const added = adopt(object, mergeOwned(offers, this.#rules), offers);
      this.#descend(node, (name) => added.has(name));
    });
  }

  #hasRoom({ endpoint }: Source, limit: number): boolean {
    if (this.#places < limit) return true;
    this.#execution.fail(endpoint, 503, 'The joins fill in too many places.');
    return false;
  }

  #want(source: Source, key: string): Row | undefined {
    if (!this.#hasRoom(source, MAX_PLACES)) return undefined;
    this.#places++;
    return this.#fetcher.want(source, key);
  }

  #read(row: Row | undefined, step: Step | undefined): Json | undefined {
    // The joins that are under way get room of their own, or none of them would be filled in.
    if (row && !this.#hasRoom(row.source, 3 * MAX_PLACES)) return undefined;
    const value = this.#fetcher.read(row);
    if (row && step) this.#provenance.note(value, step, row.source.endpoint);
    return value;
  }

  /** Whether the object has a key, or a list of keys, to join by. */
  #link({ object, step, lineage }: ObjectInAnswer, { from, into, source }: Link): boolean {
    const held = ownValue(object, from);
    if (this.#levelsLeft === 0 || (!Array.isArray(held) && keyText(held) === undefined)) return false;
    const rows = [held].flat().map((value): Row | undefined => {
      const key = keyText(value);
      return key === undefined ? undefined : this.#want(source, key);
    });
    this.#fills.push(() => {
      const child = step.children.get(into);
      const values = rows.map((row) => this.#read(row, child));
      const value = Array.isArray(held) ? values.map((item) => item ?? null) : values[0];
      if (value !== undefined) setValue(object, into, child ? this.#record(value, child, lineage) : value);
    });
    return true;
  }
}

function repeatsItself({ name, key, parent }: Lineage): boolean {
  for (let above = parent; above; above = above.parent)
    if (above.key === key && above.name === name) return true;
  return false;
}

function siblingKey(object: JsonObject, name: string, step: Step): Json | undefined {
  if (!step.takesSiblingKey) return undefined;
  return siblingsOf(name)
    .map((sibling) => ownValue(object, sibling))
    .find((value) => keyText(value) !== undefined);
}

/**
 * Adds what was fetched to a stub, and gives the names that were set. An owner's scalar replaces the
 * stub's copy; the stub's objects and arrays stay, since joins inside them are already under way.
 */
function adopt(stub: JsonObject, fetched: Json, offers: Offer[]): Set<string> {
  const added = new Set<string>();
  for (const [name, value] of Object.entries(isJsonObject(fetched) ? fetched : {})) {
    const held = ownValue(stub, name) ?? null;
    const isReplaceable = held !== null && value !== null && !isJsonObject(held) && !Array.isArray(held);
    if (held !== null && !(isReplaceable && offers.some(({ shape }) => shape?.properties.has(name))))
      continue;
    setValue(stub, name, value);
    added.add(name);
  }
  return added;
}
