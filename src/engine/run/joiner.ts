import { mergeOffers, type MergeRules, type Offer } from './merge.js';
import { nextTurn } from '../../json/turns.js';
import {
  keyIn,
  keyText,
  copyOf,
  isJsonObject,
  ownValue,
  setValue,
  type Json,
  type JsonObject,
} from '../../json/value.js';
import type { Owner } from '../../model/entities.js';
import { readsProperty, siblingsOf, type Link, type Source } from '../../model/source.js';
import type { Step } from '../plan/merge-plan.js';
import type { Execution } from './execution.js';
import type { Fetcher, Row } from './fetcher.js';
import { isStub, type Provenance } from './provenance.js';
import { hasUnusableKey, keysOf, OTHER_TYPE, type Provider } from './sender.js';

/** The entities that hold an object, the nearest first. */
interface Lineage {
  readonly name: string;
  readonly key: string;
  readonly parent: Lineage | undefined;
}

interface ObjectInAnswer {
  readonly object: JsonObject;
  readonly step: Step;
  readonly lineage: Lineage | undefined;
  readonly provider: Provider;
  /** The gateway made it out of a bare key, so nothing in it is the sender's. */
  readonly isMadeHere: boolean;
}

/** How asking an owner again, for rows that it sent itself, has gone in this request. */
interface Trial {
  asked: number;
  hasAdded: boolean;
  /** The rows that are asked for only if the first few gain something. */
  waiting: (() => void)[];
}

/** 40 people who are all friends need only 40 calls, but fill 40 times as many places at each level. */
const MAX_PLACES = 100_000;
const TRIAL_ROWS = 3;
/** Other requests get a turn after this many places. */
const FILLS_PER_TURN = 500;

/** Walks an answer along a plan's steps and fills it in, one level of calls at a time. */
export class Joiner {
  /** Whether the answer differs from what the services sent. */
  hasChanged = false;
  readonly #execution: Execution;
  readonly #fetcher: Fetcher;
  readonly #provenance: Provenance;
  readonly #rules: MergeRules;
  readonly #trials = new Map<Owner, Trial>();
  #levelsLeft: number;
  /** The joins that were started, and the objects that were met in what they brought. */
  #places = 0;
  /** What to do once the current level's rows are in. */
  #fills: (() => void)[] = [];
  /** The links that had a key, but not all that their URL needs. Another join may still bring the rest. */
  readonly #lacking: [ObjectInAnswer, Link][] = [];

  constructor(execution: Execution, fetcher: Fetcher, provenance: Provenance) {
    this.#execution = execution;
    this.#fetcher = fetcher;
    this.#provenance = provenance;
    this.#rules = provenance.following(execution.rules);
    this.#levelsLeft = execution.maxDepth;
  }

  async complete(answer: Json, root: Step, keyInPath: string | undefined): Promise<Json> {
    const completed = this.#visit(
      answer,
      root,
      undefined,
      { path: this.#execution.request.path, isDirect: true },
      keyInPath,
    );
    while (this.#fills.length > 0) {
      const fills = this.#fills;
      this.#fills = [];
      this.#levelsLeft--;
      if (fills.length > FILLS_PER_TURN) await nextTurn();
      await this.#fetcher.load();
      let filled = 0;
      for (const fill of fills) {
        if (++filled % FILLS_PER_TURN === 0) await nextTurn();
        fill();
      }
      for (const { hasAdded, waiting } of this.#trials.values()) {
        for (const ask of waiting.splice(0)) if (hasAdded) ask();
      }
    }
    for (const [{ object, provider }, link] of this.#lacking) {
      if (keysOf(link, object, provider, this.#execution) !== 'lacking' || !link.sources[0]) continue;
      this.#execution.fail(
        link.sources[0].endpoint,
        424,
        `A key of ${link.into} is neither in its sender nor in that one's URL.`,
      );
    }
    return completed;
  }

  /** Gives the value to stand at the place: a bare key `1` becomes `{id: 1}`, since the schema says object. */
  #visit(value: Json, step: Step, parent: Lineage | undefined, provider: Provider, knownKey?: string): Json {
    if (Array.isArray(value)) return value.map((item) => this.#visit(item, step, parent, provider));
    const { entity } = step;
    const isMadeHere = entity !== undefined && keyText(value) !== undefined && !staysScalar(value, step);
    const object = isMadeHere ? { [entity.key]: value } : value;
    if (!isJsonObject(object)) return value;
    this.hasChanged ||= isMadeHere;
    if (this.#levelsLeft < this.#execution.maxDepth) this.#places++;
    const key = entity && (keyIn(object, entity.key) ?? knownKey);
    const lineage = entity && key !== undefined ? { name: entity.name, key, parent } : parent;
    const node = { object, step, lineage, provider, isMadeHere };
    if (lineage && lineage !== parent && step.fetches.length > 0 && (step.isNamed || !repeatsItself(lineage)))
      this.#fetch(node, lineage.key);
    if (leadsOn(step)) this.#descend(node, undefined);
    return object;
  }

  /** `added` names the properties that have not been looked at yet. Absent: all. */
  #descend(node: ObjectInAnswer, added: ReadonlySet<string> | undefined): void {
    const { object, step, lineage, provider } = node;
    const linked: string[] = [];
    for (const link of step.links) {
      const isNew = !added || [...added].some((name) => readsProperty(link, name));
      if (isNew && this.#link(node, link)) linked.push(link.into);
    }
    const within = step.hasKey && provider.isDirect ? { path: provider.path, isDirect: false } : provider;
    for (const [name, child] of step.children) {
      if (linked.includes(name)) continue;
      const own = ownValue(object, name) ?? undefined;
      // What the sender put in a relation's place is not that relation's key.
      if (typeof own !== 'object' && step.links.some(({ into }) => into === name)) continue;
      const value = own === undefined ? siblingKey(object, name, child) : own;
      if (value === undefined || (own !== undefined && added?.has(name) === false)) continue;
      setValue(object, name, this.#visit(value, child, lineage, within));
    }
  }

  #fetch(node: ObjectInAnswer, key: string): void {
    const { others, senders } = this.#provenance.ownersToAsk(node.object, node.step);
    const first = others[0] ?? senders[0];
    if (!first || !this.#mayGoDeeper(first, node.step.isIncluded)) return;
    if (others.length > 0) this.#ask(node, key, others);
    for (const owner of senders) this.#askAgain(node, key, owner);
  }

  #askAgain(node: ObjectInAnswer, key: string, sender: Owner): void {
    const trial = this.#trials.get(sender) ?? { asked: 0, hasAdded: false, waiting: [] };
    this.#trials.set(sender, trial);
    const ask = (): void => this.#ask(node, key, [sender], trial);
    if (trial.hasAdded || trial.asked++ < TRIAL_ROWS) ask();
    else trial.waiting.push(ask);
  }

  #ask(node: ObjectInAnswer, key: string, owners: readonly Owner[], trial?: Trial): void {
    const rows = owners.map((owner) => (this.#takePlace(owner) ? this.#fetcher.want(owner, key) : undefined));
    if (!rows.some(Boolean)) return;
    const { object, step, isMadeHere } = node;
    const wasStub = isStub(object, step);
    this.#fills.push(() => {
      const isGap = (held: Json): boolean => isMadeHere || (wasStub && held === null);
      const owner = owners[0] as Owner;
      // The commonest join needs no merge and leads no further, so only what it adds is copied.
      const added =
        owners.length === 1 && !leadsOn(step)
          ? fillGaps(object, this.#asObject(this.#read(owner, rows[0]), owner), isGap, copyOf)
          : fillGaps(object, this.#merged(owners, rows, step), isGap);
      if (added.length === 0) return;
      this.hasChanged = true;
      if (trial) trial.hasAdded = true;
      // A stub's key has been followed already, whichever spelling it has now.
      if (leadsOn(step)) this.#descend(node, new Set(added.filter((name) => name !== step.entity?.key)));
    });
  }

  #merged(owners: readonly Owner[], rows: readonly (Row | undefined)[], step: Step): Json {
    const offers = this.#offersOf(owners, rows, step);
    const objects = offers.filter(({ value, source }) => this.#asObject(value, source));
    return mergeOffers(objects, this.#rules);
  }

  /** Whether the object has a key, or a list of keys, to join by. */
  #link(node: ObjectInAnswer, link: Link): boolean {
    const { object, step, lineage, provider } = node;
    const { into, sources, isInPlace, isUrl } = link;
    const found = keysOf(link, object, provider, this.#execution);
    if (found === 'lacking') this.#lacking.push([node, link]);
    if (found === undefined && step.included.has(into) && hasUnusableKey(link, object))
      this.#execution.fail(sources[0]?.endpoint ?? '', 424, `The key of ${into} is no text or number.`);
    if (typeof found !== 'object') return false;
    const { held, others } = found;
    const given = ownValue(object, into) ?? null;
    const isList = Array.isArray(held);
    if (!isInPlace && given !== null && (isList || !isJsonObject(given))) {
      if (step.included.has(into) && !Array.isArray(given) && !isJsonObject(given))
        this.#execution.fail(sources[0]?.endpoint ?? '', 424, `The sender has another value in ${into}.`);
      return false;
    }
    if (!sources[0] || !this.#mayGoDeeper(sources[0], step.included.has(into))) return isInPlace;

    const rows = (isList ? held : [held]).map((value) => {
      const key = keyText(value);
      if (value === OTHER_TYPE && link.keys[0].type !== undefined)
        this.#execution.fail(sources[0]?.endpoint ?? '', 424, `A reference in ${into} has another type.`);
      if (key === undefined) return [];
      return sources.map((source) => {
        if (!this.#takePlace(source)) return undefined;
        return isUrl
          ? this.#fetcher.wantAt(source, key, provider.path)
          : this.#fetcher.want(source, key, others);
      });
    });
    const child = step.children.get(into);
    const visit = (value: Json, path: string, isDirect: boolean): Json =>
      child ? this.#visit(value, child, lineage, { path, isDirect }) : value;
    const isAligned = isList && Array.isArray(given) && link.keys[0].property?.[0] === into;
    this.#fills.push(() => {
      const values = rows.map((own, index) => {
        const sent = isAligned ? given[index] : isList ? undefined : (given ?? undefined);
        const offers = this.#offersOf(sources, own, child);
        // A key that gives way to its thing stays where the join fails, so that nothing is lost.
        if (offers.length === 0) return isJsonObject(sent) ? visit(sent, provider.path, false) : sent;
        const value = offers.length === 1 ? (offers[0]?.value ?? null) : mergeOffers(offers, this.#rules);
        const isFilled = isJsonObject(sent) && !(isInPlace && Array.isArray(value));
        if (isFilled) fillGaps(sent, value, () => false);
        return visit(isFilled ? sent : value, own.find(Boolean)?.path ?? '', true);
      });
      const value = isList ? values.map((item) => item ?? null) : values[0];
      if (value === undefined) return;
      setValue(object, into, value);
      this.hasChanged = true;
    });
    return true;
  }

  /** What the sources brought for one key. Nothing, if the one that holds the key did not serve it. */
  #offersOf(
    sources: readonly Source[],
    rows: readonly (Row | undefined)[],
    step: Step | undefined,
  ): (Offer & { source: Source })[] {
    if (sources.some(({ role }, index) => role === 'holder' && rows[index]?.value === undefined)) return [];
    const offers = [];
    for (let index = 0; index < sources.length; index++) {
      const source = sources[index] as Source;
      const shared = this.#read(source, rows[index]);
      if (shared === undefined) continue;
      const value = copyOf(shared);
      if (step) this.#provenance.note(value, step, source.endpoint);
      offers.push({ value, shape: source.shape, source });
    }
    return offers;
  }

  #read(source: Source, row: Row | undefined): Json | undefined {
    // The joins that are under way get room of their own, or none of them would be filled in.
    return row && this.#hasRoom(source, 3 * MAX_PLACES) ? this.#fetcher.read(row) : undefined;
  }

  #asObject(value: Json | undefined, { endpoint }: Source): JsonObject | null {
    if (isJsonObject(value)) return value;
    if (value !== undefined) this.#execution.fail(endpoint, 502, 'A join gave no object.');
    return null;
  }

  /** An endless chain of stubs just ends at `max_depth`, but what the client asked for by name is then missing. */
  #mayGoDeeper({ endpoint }: Source, isAskedFor: boolean): boolean {
    if (this.#levelsLeft > 0) return true;
    if (isAskedFor) this.#execution.fail(endpoint, 503, 'The joins go deeper than max_depth.');
    return false;
  }

  #hasRoom({ endpoint }: Source, limit: number): boolean {
    if (this.#places < limit) return true;
    this.#execution.fail(endpoint, 503, 'The joins fill in too many places.');
    return false;
  }

  #takePlace(source: Source): boolean {
    if (!this.#hasRoom(source, MAX_PLACES)) return false;
    this.#places++;
    return true;
  }
}

function leadsOn({ links, children }: Step): boolean {
  return links.length > 0 || children.size > 0;
}

function staysScalar(value: Json, { keptScalars }: Step): boolean {
  return keptScalars.some(
    (type) => (type === 'string') === (typeof value === 'string') && type !== 'boolean',
  );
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
 * Adds the fetched properties that the object lacks, and gives their names. What the sender gave stays, since an
 * order's price is not today's price. `isGap` tells the values that the sender did not mean.
 */
function fillGaps(
  object: JsonObject,
  fetched: Json,
  isGap: (held: Json) => boolean,
  copy?: typeof copyOf,
): string[] {
  const added: string[] = [];
  if (!isJsonObject(fetched)) return added;
  for (const name of Object.keys(fetched)) {
    const held = ownValue(object, name);
    const value = fetched[name] as Json;
    if (held !== undefined && (value === null || !isGap(held))) continue;
    setValue(object, name, copy ? copy(value) : value);
    added.push(name);
  }
  return added;
}
