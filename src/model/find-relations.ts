import type { RelationSetting } from '../config/schema/aggregation.js';
import type { Entity } from './entities.js';
import type { FederatedOperation } from './operations.js';
import type { PathIndex } from './path-index.js';
import type { Relations } from './relations.js';
import { Declarations, hasGet } from './rules/declared.js';
import { furtherLists } from './rules/further-lists.js';
import { isOwnKey, plainKey } from './rules/keys.js';
import { plainLists } from './rules/lists.js';
import { readLinks } from './rules/openapi-links.js';
import { referencesIn } from './rules/references.js';
import { isDoubt, type Api, type Finding, type Proposal } from './rules/rule.js';
import { rowsOf, type Shape } from './shapes.js';
import { siblingsOf } from './source.js';
import { ThingRelations } from './thing-relations.js';
import { findThings, type Thing } from './things.js';

export interface RelationInputs extends Pick<Api, 'book' | 'isServed'> {
  readonly operations: readonly FederatedOperation[];
  readonly paths: PathIndex;
  /** An entry of the config may give an entity its batch, which replaces the entity here. */
  readonly entities: Map<string, Entity>;
  /** `aggregation.relations` */
  readonly configured: Readonly<Record<string, RelationSetting>>;
}

/**
 * Asks each source of relations in turn: the config, OpenAPI links, the first rules, the further rules.
 * A later one never takes a name that an earlier one gave, so a new rule changes no request that worked.
 */
export function findRelations({
  operations,
  book,
  isServed,
  configured,
  paths,
  entities,
}: RelationInputs): Relations {
  const reads = operations.filter(({ method }) => method === 'GET');
  const writable = new Set(
    operations.filter(({ method }) => /^(?:PUT|PATCH)$/.test(method)).map(({ path }) => path),
  );
  const api: Api = { reads, book, writable, isServed, things: findThings(reads, book) };
  const declarations = new Declarations(configured, api, paths);
  const links = readLinks(operations);
  const enveloped = reads.filter((read) => (book.at(read)?.shape ?? read.shape) !== read.shape);
  const envelopes = new Set(enveloped.map(({ shape }) => shape.identity));
  const entityOf = (shape: Shape | undefined): Entity | undefined => entities.get(shape?.name ?? '');

  /** An entry for a key in another schema of the thing comes late, and so leaves what the first rules find there. */
  function readConfig(own: ThingRelations, isLate: boolean): void {
    const { thing, settled } = own;
    for (const entry of declarations.for(thing).values()) {
      const { name, setting, isInherited } = entry;
      const isProperty = thing.shape.properties.has(name);
      if (isLate !== (isInherited && typeof setting === 'string' && isProperty) || settled.has(name))
        continue;
      if (setting === 'none' && isProperty) declarations.attempt(entry, () => own.removed.push(name));
      else if (hasGet(setting))
        declarations.attempt(entry, () => own.declare(declarations.proposalOf(thing, entry), entry));
      else continue;
      // Even where the entry fails, a guess in its place could be the very mistake that it was to correct.
      settled.add(name);
    }
  }

  function readKeys(own: ThingRelations): void {
    const { thing, settled } = own;
    const { shape } = thing;
    const addresses = book.of(shape);
    const keyOf = ({ keys }: Proposal): string | undefined => keys[0].property?.[0];
    const stated = (links.get(shape.identity) ?? []).filter(
      (link) => !addresses.some((it) => it.key === keyOf(link) && it.operation === link.operation),
    );
    for (const [name, property] of shape.properties) {
      if (settled.has(name)) continue;
      const entity = entityOf(property);
      const linked = stated.filter((link) => keyOf(link) === name);
      // The rows of a page and the thing in an envelope are the answer itself.
      const isWrapped = (): boolean =>
        addresses.length === 0 && (rowsOf(shape) === property || envelopes.has(shape.identity));
      if (entity && !isWrapped()) entities.set(entity.name, own.noteEntity(name, property, entity));
      if (!entity) for (const link of linked) own.take(link);
      if (entity || linked.length > 0 || isOwnKey(thing, name) || isJoinedOtherwise(shape, name))
        settled.add(name);
      else if (!addresses.some(({ key }) => key === name)) own.take(plainKey(thing, name, property, book));
    }
  }

  /** Beside `user_id`, a `user` is its name or its copy. And a key beside an entity is joined as that entity. */
  function isJoinedOtherwise({ properties }: Shape, name: string): boolean {
    const beside = /^(.+)(?:_id|Id)$/.exec(name)?.[1];
    const isKeyOfEntity = beside !== undefined && entityOf(properties.get(beside)) !== undefined;
    return isKeyOfEntity || siblingsOf(name).some((sibling) => properties.has(sibling));
  }

  function readReferences(own: ThingRelations): void {
    const { thing, settled } = own;
    if (envelopes.has(thing.shape.identity)) return;
    const rows = thing.hasKey || thing.reads.length === 0 ? undefined : rowsOf(thing.shape);
    const findings = [...thing.shape.properties]
      .filter(([name, shape]) => !settled.has(name) && shape !== rows)
      .flatMap(([name, shape]) => referencesIn(thing, name, shape, api));
    // A key is surer than the URL that often stands beside it.
    const rank = (it: Finding): number => Number(isDoubt(it) || it.isUrl === true);
    for (const finding of findings.toSorted((one, other) => rank(one) - rank(other)))
      own.take(finding, 'further');
  }

  const things = [...api.things.values()];
  const all = new Map(things.map((thing) => [thing, new ThingRelations(thing, api, declarations)]));
  const firstLists = plainLists(api);
  for (const own of all.values()) {
    readConfig(own, false);
    readKeys(own);
    for (const list of firstLists(own.thing)) own.take(list);
    readConfig(own, true);
    readReferences(own);
  }
  // A filter leads back along the relation that its rows have, so those must all be known.
  const lists = furtherLists(api, (thing) => all.get(thing)?.leads ?? []);
  for (const own of all.values()) for (const list of lists(own.thing)) own.take(list, 'further');

  const results = [...all.values()];
  const byIdentity = <Item>(itemsOf: (own: ThingRelations) => Item[]): Map<string, Item[]> =>
    new Map(
      results.filter((own) => itemsOf(own).length > 0).map((own) => [own.thing.shape.identity, itemsOf(own)]),
    );
  const identities = (test: (thing: Thing) => boolean): Set<string> =>
    new Set(things.filter(test).map(({ shape }) => shape.identity));
  const broken = declarations.problems((thing) => all.get(thing)?.relations.map(({ into }) => into) ?? []);
  return {
    found: byIdentity(({ relations }) => relations),
    removed: byIdentity(({ removed }) => removed),
    addressed: identities(({ shape }) => book.of(shape).length > 0),
    keyed: identities(({ hasKey }) => hasKey),
    named: new Map(
      things.flatMap(({ shape }) => (shape.name === undefined ? [] : [[shape.name, shape] as const])),
    ),
    entries: results.flatMap(({ lines }) => lines),
    unlinked: results.flatMap((own) => own.unlinked()),
    warnings: [...broken, ...declarations.doubts()],
    hasBrokenEntries: broken.length > 0,
  };
}
