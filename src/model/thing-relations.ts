import { isPlural } from '../openapi/words.js';
import type { Address } from './address.js';
import type { Entity } from './entities.js';
import type { Relation, RelationEntry, UnlinkedKey } from './relations.js';
import { hasGet, isListAt, type BatchedCall, type Declarations, type Entry } from './rules/declared.js';
import { isDoubt, type Api, type Doubt, type Finding, type Proposal } from './rules/rule.js';
import { isPage, rowsOf, type Shape } from './shapes.js';
import type { Source } from './source.js';
import { spellTemplate } from './templates.js';
import { isPartOf, type Thing } from './things.js';

const NO_PATH = '/THINGS/';

/** Collects one thing's relations from the config and the rules. The first to give a name keeps it. */
export class ThingRelations {
  readonly thing: Thing;
  readonly relations: Relation[] = [];
  /** What each of `relations` was made from, and the keys that lack only a free name. */
  readonly leads: Proposal[] = [];
  readonly lines: RelationEntry[] = [];
  /** The properties that the config says not to join. */
  readonly removed: string[] = [];
  /** The properties that no later rule needs to look at. */
  readonly settled = new Set<string>();
  readonly #api: Api;
  readonly #declarations: Declarations;
  readonly #entries: ReadonlyMap<string, Entry>;
  readonly #doubts = new Map<string, Doubt>();
  /** The names of relations and keys that need no listing as unlinked. */
  readonly #linked = new Set<string>();

  constructor(thing: Thing, api: Api, declarations: Declarations) {
    this.thing = thing;
    this.#api = api;
    this.#declarations = declarations;
    this.#entries = declarations.for(thing);
  }

  /** Adds what an entry of the config declares. Throws if its batch can't work. */
  declare(proposal: Proposal, entry: Entry): void {
    const from = proposal.keys[0].property?.[0];
    if (!this.#mayAdd(proposal, false)) return;
    this.#add(proposal, (sources) => this.#withBatch(sources, entry, proposal));
    if (from !== undefined) this.#linked.add(from);
  }

  /** Adds what a rule has found, or notes its doubt. */
  take(finding: Finding | undefined, rules: 'first' | 'further' = 'first'): void {
    if (!finding) return;
    if (isDoubt(finding)) return this.#note(finding);
    const { into, keys } = finding;
    const [from = ''] = keys[0].property ?? [];
    const named = this.#entries.get(into);
    // An entry that failed keeps its name too.
    if (!this.#mayAdd(finding, rules === 'further') || (named && hasGet(named.setting) && !named.isInherited))
      return;
    const held = this.thing.shape.properties.get(into);
    if (held && into !== from && !(rules === 'further' && this.#isUnsent(finding, held)))
      return this.#takeBeside(finding, held, rules);

    const entry = [named, this.#entries.get(from)].find(
      (it) => typeof it?.setting === 'object' && !hasGet(it.setting),
    );
    const batched = (sources: Source[]): Source[] | undefined =>
      entry && this.#declarations.attempt(entry, () => this.#withBatch(sources, entry, finding));
    this.#add(finding, (sources) => batched(sources) ?? sources);
    if (!this.#isSingle(finding)) return;
    this.settled.add(from);
    this.#linked.add(from);
  }

  /** Lists a property that is typed as an entity, whose owners fill it in. Gives the entity, with any batch from the config. */
  noteEntity(name: string, property: Shape, entity: Entity): Entity {
    const [first] = entity.owners;
    if (!first) return entity;
    const entry = this.#entries.get(name);
    const call = { operation: first.byKey, get: first.get, keys: [{ property: [entity.key] }] as const };
    const owners =
      (entry && this.#declarations.attempt(entry, () => this.#withBatch(entity.owners, entry, call))) ??
      entity.owners;
    this.lines.push({
      ...this.#lineFor(name, owners, call),
      target: entity.name,
      isList: property.isList,
      reason: `it is typed as ${entity.name}`,
      isAutomatic: property.scalarTypes.length === 0,
    });
    return { ...entity, owners };
  }

  unlinked(): UnlinkedKey[] {
    const { label } = this.thing;
    return [...this.#doubts.values()]
      .filter(
        ({ key, name = key }) =>
          !this.#linked.has(key) && !this.#linked.has(name) && !this.#entries.has(name),
      )
      .map(({ key, doubt, name = key, entry = `${NO_PATH}{key}` }) => ({
        thing: label,
        key,
        reason: doubt,
        config: `relations: { ${JSON.stringify(`${label}.${name}`)}: ${JSON.stringify(entry)} }`,
      }));
  }

  #mayAdd({ into, keys }: Proposal, isFurther: boolean): boolean {
    const named = this.#entries.get(into);
    if (named?.setting !== 'none' || (named.isInherited && !isFurther))
      return !this.relations.some((it) => it.into === into);
    this.#declarations.attempt(named, () => this.#linked.add(keys[0].property?.[0] ?? into));
    return false;
  }

  #add(proposal: Proposal, withBatch: (sources: Source[]) => Source[]): void {
    const { into, keys, operation, get, isUrl, rowKey, reason } = proposal;
    const { book, things } = this.#api;
    const [from, ...within] = keys[0].property ?? [];
    const address = this.#addressOf(proposal);
    const shape = address?.shape ?? operation.shape;
    const held = this.thing.shape.properties.get(into);
    const sources = withBatch(
      book.sourcesOf(operation, get, address).map((it) => (rowKey ? { ...it, rowKey } : it)),
    );
    const isForEach = isListAt(this.thing.shape, keys[0]);
    const isFilled = held !== undefined && held.properties.size > 0 && (into !== from || within.length > 0);
    this.leads.push(proposal);
    this.#linked.add(into);
    this.relations.push({
      path: [],
      into,
      keys,
      isUrl,
      sources,
      operation,
      isForEach,
      isInPlace: into === from || held?.properties.size === 0,
      noun: address?.noun ?? into,
      // What the sender gave stays, so `fields` may name that too.
      shape: isFilled ? { ...shape, properties: new Map([...held.properties, ...shape.properties]) } : shape,
    });
    const rows = this.#isSingle(proposal) ? undefined : rowsOf(shape);
    this.lines.push({
      ...this.#lineFor(
        into,
        sources,
        isUrl && get.includes('{key1}') ? { keys, get: operation.path } : proposal,
      ),
      target: things.get((rows ?? shape).identity)?.label ?? operation.path,
      isList: isForEach || rows !== undefined,
      reason,
      isAutomatic: false,
    });
  }

  /** The address whose envelope the relation takes off. */
  #addressOf({ address, operation, isPlain }: Proposal): Address | undefined {
    return address ?? (isPlain ? this.#api.book.plainAt(operation) : this.#api.book.at(operation));
  }

  #isSingle({ address, operation }: Proposal): boolean {
    return (address ?? this.#api.book.at(operation)) !== undefined;
  }

  /** A service may declare the relation's property itself, and send it only on request. */
  #isUnsent(proposal: Proposal, held: Shape): boolean {
    const shape = this.#addressOf(proposal)?.shape ?? proposal.operation.shape;
    const isList = shape.isList || isListAt(this.thing.shape, proposal.keys[0]);
    return (
      !this.thing.shape.required.includes(proposal.into) && isPartOf(held, shape) && held.isList === isList
    );
  }

  #withBatch<Own extends Source>(sources: readonly Own[], entry: Entry, call: BatchedCall): Own[] {
    const found = this.#declarations.batchOf(entry, call);
    return sources.map((it) => (found?.endpoints.includes(it.endpoint) ? { ...it, batch: found.batch } : it));
  }

  #note(doubt: Doubt): void {
    const known = this.#doubts.get(doubt.key);
    // A later rule's reason counts only if it knows a path where the earlier one knew none.
    if (!known || (known.entry === undefined && !JSON.stringify(doubt.entry ?? '').includes(NO_PATH)))
      this.#doubts.set(doubt.key, doubt);
  }

  /** Where a property has the relation's name, as a count may, a list gets a longer one. A key is only listed. */
  #takeBeside(proposal: Proposal, held: Shape, rules: 'first' | 'further'): void {
    const { into, keys, get } = proposal;
    const isOne = this.#isSingle(proposal);
    // The response holds that list or that thing already.
    const isHeld = isOne ? keys.length > 1 : held.isList && this.thing.shape.required.includes(into);
    if (held.properties.size > 0 && isHeld) return;
    const [from = into] = keys[0].property ?? [];
    if (isOne) this.leads.push(proposal);
    const longer = `${into}List`;
    const isList = !isOne && (isPlural(into) || isPage(proposal.operation.shape));
    if (isList && rules === 'further' && !this.thing.shape.properties.has(longer)) {
      this.#linked.add(into);
      return this.take({ ...proposal, into: longer }, rules);
    }
    const doubt = `the name ${into} is taken by a property`;
    const entry = spellTemplate(get, keys);
    if (isOne) return this.#note({ key: from, doubt, entry: keys.length > 1 ? entry : get });
    // With a lone placeholder, an entry of that name would take the property for the key.
    this.#note({
      key: into,
      doubt,
      entry,
      name: keys.length > 1 && held.properties.size === 0 ? into : `${into}List`,
    });
  }

  #lineFor(
    name: string,
    sources: readonly Source[],
    { get, keys }: Pick<Proposal, 'get' | 'keys'>,
  ): Pick<RelationEntry, 'thing' | 'name' | 'call' | 'services' | 'batch' | 'include'> {
    const batch = sources.find((it) => it.batch)?.batch?.get;
    return {
      thing: this.thing.label,
      name,
      call: `GET ${keys.length === 1 && keys[0].property ? get : spellTemplate(get, keys)}`,
      services: sources.map(({ endpoint }) => endpoint),
      batch: batch && spellTemplate(batch, keys),
      include: this.thing.include + name,
    };
  }
}
