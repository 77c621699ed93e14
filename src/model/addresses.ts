import { group } from '../openapi/fields.js';
import { isNamedAfter, nounOf, withoutSuffix, wordsOf } from '../openapi/words.js';
import {
  addressOf,
  anyEnvelopeOf,
  envelopeOf,
  fixedSegments,
  isRecognised,
  isServedBy,
  splitPath,
  thingIn,
  type Address,
  type KeyedPath,
} from './address.js';
import { collectionOf, type BatchFinder } from './batches.js';
import { lookupAt } from './lookups.js';
import { rowsOfRead, rowsPropertyOf, type FederatedOperation } from './operations.js';
import { rowsOf, type Shape } from './shapes.js';
import { withRoles, type Source } from './source.js';
import { barePath, patternOf } from './templates.js';

interface Index {
  readonly byOperation: Map<FederatedOperation, Address>;
  readonly byNoun: Map<string, Address[]>;
  readonly byIdentity: Map<string, Address[]>;
}

/**
 * The addresses of an API, by the things that they return. `find`, `of` and `plainAt` give them as the first rules read
 * them: only plain ones, and only the surest envelopes taken off. What those rules' relations bring must not change.
 */
export class AddressBook {
  readonly #nouns: Set<string>;
  /** By the noun in their path, with the reads that look like an address but can't be joined. */
  readonly #keyed: Map<string, KeyedPath[]>;
  readonly #plain: Index;
  readonly #all: Index;
  readonly #reads: Map<string, FederatedOperation[]>;
  /** By service, the first segment that all its paths have. */
  readonly #bases = new Map<string, string | undefined>();
  readonly #byService: Map<string, Address[]>;
  readonly #byWord: Map<string, Address[]>;
  readonly #byType: Map<string, Address[]>;
  readonly #byOtherName: Map<string, Address[]>;
  readonly #lookups: Omit<Index, 'byOperation'>;
  readonly #byPattern: Map<string, Address>;
  readonly #findBatch: BatchFinder;
  readonly #sources = new Map<string, Source[]>();

  /** `prefixes` has the `prefix` of each endpoint that has one. */
  constructor(
    reads: readonly FederatedOperation[],
    prefixes: ReadonlyMap<string, string>,
    findBatch: BatchFinder,
  ) {
    const keyed = reads.flatMap((read) => splitPath(read, prefixes) ?? []);
    const plain = keyed.filter(({ isPlain }) => isPlain);
    const nouns = (this.#nouns = new Set(plain.map(({ noun }) => noun)));
    const lists = new Map(reads.map((read) => [patternOf(read.path), read]));
    const index = (addresses: Address[], rowsAt: (list: FederatedOperation) => Shape | undefined): Index => ({
      byOperation: new Map(addresses.map((it) => [it.operation, it])),
      byNoun: groupBy(addresses, (it) => namesOf(it, this.isBelowAnother(it))),
      byIdentity: groupBy(addresses, ({ operation, shape }) => {
        const list = lists.get(patternOf(collectionOf(barePath(operation.path))));
        return [shape, list && rowsAt(list)].flatMap((it) => (it?.properties.size ? it.identity : []));
      }),
    });
    const all = keyed.flatMap((it) => addressOf(it, nouns, anyEnvelopeOf) ?? []);
    this.#plain = index(
      plain.flatMap((it) => addressOf(it, nouns, envelopeOf) ?? []),
      ({ shape }) => rowsOf(shape),
    );
    this.#all = index(all, rowsOfRead);
    this.#keyed = groupBy(keyed, ({ noun }) => [noun]);
    const listed = reads.flatMap(
      (read) => lookupAt(read, prefixes.get(read.declarations[0]?.endpoint ?? '') ?? '') ?? [],
    );
    const lookups = listed.filter(
      ({ noun, shape }) => !this.#keyed.has(noun) && this.allOf(shape).length === 0,
    );
    const known = new Set([...keyed, ...lookups].map(({ noun }) => noun));
    // `/customers/addresses` lists customer addresses, and only their own service calls them addresses.
    const isBelow = ({ above: [parent = ''] }: Address): boolean => known.has(parent);
    this.#lookups = {
      byNoun: groupBy(lookups, (it) => [isBelow(it) && it.parents === 0 ? it.above[0] + it.noun : it.noun]),
      byIdentity: groupBy(lookups, ({ shape }) => [shape.identity]),
    };
    this.#byOtherName = groupBy([...all, ...lookups], (it) =>
      it.query === undefined ? otherNamesOf(it).filter((name) => !known.has(name)) : [it.noun],
    );
    this.#findBatch = findBatch;
    this.#byPattern = new Map(all.map((it) => [patternOf(it.operation.path), it]));
    this.#reads = groupBy(reads, ({ declarations }) => declarations.map(({ endpoint }) => endpoint));
    for (const [endpoint, own] of this.#reads) {
      const [base, ...others] = new Set(own.map(({ path }) => fixedSegments(path)[0]));
      if (others.length === 0) this.#bases.set(endpoint, base);
    }
    this.#byService = groupBy(all, ({ operation }) => operation.declarations.map(({ endpoint }) => endpoint));
    this.#byWord = groupBy(all, ({ by, key, parents }) =>
      by === 'id' || parents > 0 ? [] : [by, ...(key && by.endsWith('code') ? ['code'] : [])],
    );
    this.#byType = groupBy(all, ({ shape }) => {
      const [type, ...others] = shape.properties.get('type')?.values ?? [];
      return typeof type === 'string' && others.length === 0 ? [nounOf(wordsOf(type))] : [];
    });
  }

  readsOf(endpoint: string): readonly FederatedOperation[] {
    return this.#reads.get(endpoint) ?? [];
  }

  servedBy(endpoints: readonly string[]): Address[] {
    return endpoints.flatMap((endpoint) => this.#byService.get(endpoint) ?? []);
  }

  /** The best plain addresses of a thing, by one attribute or by any. More than one means that the choice is not clear. */
  find(noun: string, by?: string): Address[] {
    const all = (this.#plain.byNoun.get(noun) ?? []).filter((it) => by === undefined || it.by === by);
    const recognised = all.filter(isRecognised);
    const candidates = recognised.length > 0 ? recognised : all;
    // Within a service, `/users/{id}` is better than `/admin/users/{id}`. Between services, length says nothing.
    const isBeaten = (address: Address): boolean =>
      candidates.some((other) => other.above.length < address.above.length && shareService(address, other));
    return candidates.filter((address) => !isBeaten(address));
  }

  /** The addresses whose key is called so, apart from ids. */
  goingBy(word: string): readonly Address[] {
    return this.#byWord.get(word) ?? [];
  }

  /** The addresses of the JSON:API resources whose `type` names this noun. */
  ofType(noun: string): readonly Address[] {
    return this.#byType.get(noun) ?? [];
  }

  /** Every address of a thing. */
  named(noun: string): readonly Address[] {
    return this.#all.byNoun.get(noun) ?? [];
  }

  /** What these services may mean by a noun: its addresses, else what they alone call so, else the list that serves it. */
  meantBy(noun: string, senders: readonly string[]): readonly Address[] {
    const own = (this.#byOtherName.get(noun) ?? []).filter(({ operation }) => isServedBy(operation, senders));
    return this.#all.byNoun.get(noun) ?? (own.length > 0 ? own : (this.#lookups.byNoun.get(noun) ?? []));
  }

  /** The lists that stand in for the address of the thing that a shape describes. */
  lookupsOf({ identity }: Shape): readonly Address[] {
    return this.#lookups.byIdentity.get(identity) ?? [];
  }

  /** The plain addresses of the thing that a shape describes. None if it stands for several things, as a shared wrapper does. */
  of(shape: Shape): Address[] {
    const all = this.#plain.byIdentity.get(shape.identity) ?? [];
    if (all.every(({ noun }) => noun === all[0]?.noun)) return all;
    return all.filter(({ noun }) => isNamedAfter(shape.name ?? '', noun));
  }

  /** Like `of`, but every address. A path may shorten the name, as `/repos` does that of `Repository`. */
  allOf({ identity, name = '' }: Pick<Shape, 'identity' | 'name'>): Address[] {
    const all = this.#all.byIdentity.get(identity) ?? [];
    if (all.every(({ noun }) => noun === all[0]?.noun)) return all;
    return all.filter(({ noun }) => isNamedAfter(name, noun) || withoutSuffix(name).startsWith(noun));
  }

  /** `/user/keys/{id}` holds a user's keys, and not whatever else ends in `key_id`. */
  isBelowAnother({ noun, above, parents }: Address): boolean {
    return parents === 0 && above.some((it) => it !== noun && this.#nouns.has(it));
  }

  /** A path by which the senders serve this noun themselves, in whatever way, if the address is another service's. */
  rivalOf({ noun, operation }: Address, senders: readonly string[]): string | undefined {
    if (isServedBy(operation, senders)) return undefined;
    // A list such as `/reviews/product/{id}` only takes the other's key.
    const isRival = (it: KeyedPath): boolean =>
      isServedBy(it.operation, senders) && (it.parents > 0 || this.#isAddressOf(noun, it.operation));
    return this.#keyed.get(noun)?.find(isRival)?.operation.path;
  }

  /** Where a service that shares the senders' base path serves this noun, if the address lies outside that base path. */
  neighbourOf({ noun, operation }: Address, [sender = '']: readonly string[]): string | undefined {
    const base = this.#bases.get(sender);
    const isWithin = (it: FederatedOperation): boolean => fixedSegments(it.path)[0] === base;
    if (base === undefined || this.#keyed.has(nounOf(wordsOf(base))) || isWithin(operation)) return undefined;
    return this.#keyed.get(noun)?.find((it) => isWithin(it.operation) && it.above.length > 0)?.operation.path;
  }

  at(operation: FederatedOperation): Address | undefined {
    return this.#all.byOperation.get(operation);
  }

  plainAt(operation: FederatedOperation): Address | undefined {
    return this.#plain.byOperation.get(operation);
  }

  atPattern(pattern: string): Address | undefined {
    return this.#byPattern.get(pattern);
  }

  /** Where to call an operation. `address` is given where its envelope is to be taken off. */
  sourcesOf(operation: FederatedOperation, get: string, address: Address | undefined): Source[] {
    const id = `${address && `[${address.envelopes.join()}]`} ${get}`;
    const sources = this.#sources.get(id) ?? this.#describeSources(operation, get, address);
    this.#sources.set(id, sources);
    return sources;
  }

  #isAddressOf(noun: string, operation: FederatedOperation): boolean {
    const address = this.at(operation);
    return address !== undefined && this.named(noun).includes(address);
  }

  #describeSources(operation: FederatedOperation, get: string, address: Address | undefined): Source[] {
    const { path } = operation;
    if (address?.query !== undefined) return this.#describeLookup(address, get);
    const all = operation.declarations.map(({ endpoint, shape: whole }, at): Source => {
      // Where the document says nothing, only the response itself can show the usual envelope.
      const envelope = address && (whole.properties.size === 0 ? 'data' : address.envelopes[at]);
      const shape = thingIn(whole, envelope);
      const isOnlyRow = whole.properties.get(envelope ?? '')?.isList;
      // The thing's list knows nothing of a parent, or of a query that the relation adds.
      const key = address?.parents === 0 && !get.includes('?') ? address.key : undefined;
      const batch = key === undefined ? undefined : this.#findBatch({ endpoint, path, shape, key })?.batch;
      const rows = address ? undefined : rowsPropertyOf({ path, shape: whole });
      return { endpoint, get, operation: path, shape, envelope, isOnlyRow, batch, rows };
    });
    // What other services send beside an envelope is no part of the thing in it.
    const isEnveloped = address !== undefined && address.shape !== operation.shape;
    return withRoles(isEnveloped ? all.filter(({ envelope }) => envelope !== undefined) : all, address?.key);
  }

  #describeLookup(
    { operation, shape, envelopes: [rows], key = '', parents }: Address,
    get: string,
  ): Source[] {
    const { path, declarations } = operation;
    return declarations.map(({ endpoint }) => ({
      endpoint,
      get,
      operation: path,
      shape,
      envelope: rows,
      isOnlyRow: true,
      rows,
      rowKey: [key],
      batch: parents === 0 ? this.#findBatch({ endpoint, path, shape, key })?.batch : undefined,
    }));
  }
}

/** Its schema's name, as `Repository` at `/repos/{id}`, and its parameter's, as in `/order-statuses/{status_id}`. */
function otherNamesOf({ noun, parameter, shape, key }: Address): string[] {
  const stem = wordsOf(parameter).slice(0, -1);
  // `/carts/{user_id}` gives no user.
  const isOwn = stem.length > 0 && noun.endsWith(nounOf(stem.slice(-1)));
  const name = shape.name?.split('.').at(-1);
  return [...(isOwn ? [nounOf(stem)] : []), ...(name && key !== undefined ? [withoutSuffix(name)] : [])];
}

function groupBy<Item>(items: readonly Item[], keysOf: (item: Item) => string[]): Map<string, Item[]> {
  return group(items.flatMap((item) => [...new Set(keysOf(item))].map((key): [string, Item] => [key, item])));
}

/** `/orders/items/{id}` is the address of an order item, and of an item only if its schema says so. */
function namesOf(address: Address, isBelowAnother: boolean): string[] {
  const { noun, above, shape, parents } = address;
  const [parent] = above;
  if (parent === undefined) return [noun];
  if (parents > 0) return [noun, parent + noun];
  if (!isBelowAnother) return isRecognised(address) || shape.properties.size === 0 ? [noun] : [];
  return isNamedAfter(shape.name ?? '', noun)
    ? [noun, parent + noun]
    : address.key === undefined
      ? []
      : [parent + noun];
}

function shareService(one: Address, other: Address): boolean {
  return isServedBy(
    one.operation,
    other.operation.declarations.map(({ endpoint }) => endpoint),
  );
}
