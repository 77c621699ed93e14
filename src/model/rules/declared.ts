import { closest } from 'fastest-levenshtein';
import type { RelationSetting } from '../../config/schema/aggregation.js';
import { parseTemplate } from '../../config/placeholders.js';
import { group } from '../../openapi/fields.js';
import { withoutParameterNames } from '../../openapi/operations.js';
import { fold } from '../../openapi/words.js';
import type { FederatedOperation } from '../operations.js';
import type { PathIndex } from '../path-index.js';
import { isPage, propertyNamed, rowsOf, rowsProperty, shapeAt, type Shape } from '../shapes.js';
import { spellKey, type Batch, type Key } from '../source.js';
import { parameterNames, placeholder } from '../templates.js';
import type { Thing } from '../things.js';
import { isOwnKey, relationName } from './keys.js';
import type { Api, Proposal } from './rule.js';

const MAX_CHOICES = 30;

/** One entry of `aggregation.relations`, as it applies to one thing. */
export interface Entry {
  /** Its whole left side. */
  readonly title: string;
  /** The property or the relation that it names. */
  readonly name: string;
  readonly setting: RelationSetting;
  /** It names another schema of the same thing, as `Flight` is of `FlightWithRelations`. */
  readonly isInherited: boolean;
}

/** The call that a batch stands in for. */
export type BatchedCall = Pick<Proposal, 'operation' | 'keys' | 'get' | 'rowKey' | 'address'>;

/** Why an entry can't work. */
class EntryProblem extends Error {}

/** Reads `aggregation.relations`, and notes which entries come to nothing. */
export class Declarations {
  readonly #api: Api;
  readonly #paths: PathIndex;
  readonly #configured: Readonly<Record<string, RelationSetting>>;
  readonly #byPattern: Map<string, FederatedOperation>;
  readonly #entries = new Map<Thing, Map<string, Entry>>();
  readonly #working = new Set<string>();
  readonly #problems = new Map<string, string>();
  /** About entries that are used all the same. */
  readonly #doubts = new Set<string>();

  constructor(configured: Readonly<Record<string, RelationSetting>>, api: Api, paths: PathIndex) {
    this.#api = api;
    this.#paths = paths;
    this.#configured = configured;
    this.#byPattern = new Map(api.reads.toReversed().map((read) => [withoutParameterNames(read.path), read]));
    if (Object.keys(configured).length > 0) this.#match([...api.things.values()]);
  }

  /** By the name after the dot. */
  for(thing: Thing): ReadonlyMap<string, Entry> {
    return this.#entries.get(thing) ?? new Map<string, Entry>();
  }

  /** Runs what an entry asks for. One that works for some thing has no problem. */
  attempt<Result>(entry: Entry, work: () => Result): Result | undefined {
    try {
      const result = work();
      this.#working.add(entry.title);
      return result;
    } catch (error) {
      if (!(error instanceof EntryProblem)) throw error;
      if (!this.#problems.has(entry.title)) this.#problems.set(entry.title, error.message);
      return undefined;
    }
  }

  /** `relationsOf` gives the names of a thing's relations, for the choices. */
  problems(relationsOf: (thing: Thing) => string[]): string[] {
    const unused = Object.entries(this.#configured)
      .filter(([title]) => !this.#working.has(title))
      .map(([title, setting]) => this.#problems.get(title) ?? this.#whyUnused(title, setting, relationsOf));
    return unused.map(asWarning);
  }

  doubts(): string[] {
    return [...this.#doubts].map(asWarning);
  }

  /** The relation that an entry with a `get` declares. */
  proposalOf(thing: Thing, { title, name, setting }: Entry): Proposal {
    const { get: given = '', url, batch } = typeof setting === 'string' ? { get: setting } : setting;
    const { properties } = thing.shape;
    const { operation, get } = this.#callOf(title, given);
    const held = properties.get(name);
    const names = placeholdersOf(get);
    const common = { operation, reason: 'aggregation.relations says so' };
    if (url !== undefined) {
      const keys = [this.#keyOf(thing, title, url)] as const;
      return { ...common, into: name, keys, get: numbered(get, names), isUrl: true };
    }
    const isKeyItself = held !== undefined && (held.properties.size === 0 || held.scalarTypes.length > 0);
    if (isKeyItself && names.length === 1) {
      const query = /\?.*/s.exec(get)?.[0] ?? '';
      const spelled = patternIn(operation.path) === patternIn(get) ? operation.path + query : get;
      const keys = [{ property: [name] }] as const;
      const own = numbered(spelled, placeholdersOf(spelled));
      return { ...common, into: besideKey(thing, name, held), keys, get: own, isPlain: true };
    }
    if (!held && title === name) throw new EntryProblem(`no response has a property ${title}`);
    const written = names.map((it) => ({
      name: it,
      key:
        (held && names.length === 1 && this.#keyWithin(thing, name, it, operation)) ||
        this.#keyOf(thing, title, it),
    }));
    const lists = written.filter(({ key }) => isListAt(thing.shape, key));
    if (lists.length > 1) throw new EntryProblem(`${title} has several lists as keys, and may have only one`);
    // A batch names the keys that its rows share, and takes many of the other.
    const free = written.filter((it) => !placeholdersOf(batch?.get ?? '').includes(it.name));
    const main =
      lists[0] ??
      free.find((it) => it.name === name) ??
      free.findLast(({ key }) => key.property) ??
      written.at(-1);
    if (!main) throw new EntryProblem(`${title} has no placeholder`);
    const others = written.filter((it) => it !== main);
    const query = new URLSearchParams(/\?.*/s.exec(get)?.[0]);
    const lacking = operation.declarations[0]?.parameters.find(
      (it) =>
        it.in === 'query' &&
        it.required &&
        it.schema?.type !== 'object' &&
        ![...query.keys()].some((given) => given.startsWith(it.name)),
    );
    if (lacking)
      throw new EntryProblem(
        `${title} lacks the parameter ${lacking.name}, which GET ${operation.path} requires`,
      );
    const unknown = unknownFilter(query, operation);
    if (unknown) this.#doubts.add(`${title} ${unknown}`);
    return {
      ...common,
      into: held && main.name === name ? besideKey(thing, name, held) : name,
      keys: [main.key, ...others.map(({ key }) => key)],
      get: numbered(
        get,
        [main, ...others].map((it) => it.name),
      ),
    };
  }

  /** An entry's batch for a relation, and the services that declare it. */
  batchOf(
    { title, setting }: Entry,
    relation: BatchedCall,
  ): { batch: Batch; endpoints: string[] } | undefined {
    if (typeof setting === 'string' || !setting.batch) return undefined;
    const { key, max, repeat } = setting.batch;
    const { operation: list, get } = this.#callOf(title, setting.batch.get);
    const endpoints = list.declarations.map(({ endpoint }) => endpoint);
    if (!relation.operation.declarations.some(({ endpoint }) => endpoints.includes(endpoint)))
      throw new EntryProblem(
        `${title} has a batch on ${endpoints.join(', ')}, which does not serve ${relation.operation.path}`,
      );
    const address = relation.address ?? this.#api.book.at(relation.operation);
    const isOfLists =
      !address && (isPage(relation.operation.shape) || rowsOf(relation.operation.shape) !== undefined);
    const filtered = /([\w-]+)\W*=\{key\}/.exec(
      decodeURIComponent(relation.get.replaceAll(/%(?![\da-f]{2})/gi, '%25')),
    )?.[1];
    const rowKey = key ?? (isOfLists ? (relation.rowKey?.[0] ?? filtered ?? '') : (address?.key ?? 'id'));
    const row = rowsOf(list.shape);
    if (rowKey === '' || (row && !row.isOpen && !row.properties.has(rowKey)))
      throw new EntryProblem(
        `${title} needs a batch key that the rows of ${list.path} have. ${choices(row?.properties.keys() ?? [])}`,
      );
    const names = ['keys', ...relation.keys.slice(1).map(spellKey)];
    const unknown = placeholdersOf(get).find((it) => !names.includes(it));
    if (unknown !== undefined)
      throw new EntryProblem(`${title} has {${unknown}} in its batch. ${choices(names)}`);
    const assignment = /[?&]([^&=]+=)\{keys\}/.exec(get)?.[1];
    if (repeat && assignment === undefined)
      throw new EntryProblem(
        `${title} has repeat, which needs {keys} as the whole value of a query parameter`,
      );
    const own = numbered(get, names).replace('{key}', '{keys}');
    const separator = repeat ? `&${assignment}` : /"\{keys\}"/.test(get) ? '%22,%22' : ',';
    return {
      endpoints,
      batch: { get: own, separator, key: rowKey, max, rows: rowsProperty(list.shape), isOfLists },
    };
  }

  /** `Order.approver` comes before `approver`. A schema that was kept apart, as `shop_Order`, still counts as `Order`. */
  #match(things: readonly Thing[]): void {
    const settings = Object.entries(this.#configured);
    const byOwner = group(
      settings.flatMap(([title, setting]) =>
        [...title.matchAll(/\./g)].map(({ index }): [string, Entry] => [
          title.slice(0, index),
          { title, name: title.slice(index + 1), setting, isInherited: false },
        ]),
      ),
    );
    const atAddress = group(
      things.flatMap((thing) =>
        thing.addresses.map(({ operation }): [string, Thing] => [operation.path, thing]),
      ),
    );
    const namedFor = (thing: Thing): Entry[] =>
      namesOf(thing)
        .flatMap((owner) => byOwner.get(owner) ?? [])
        .filter(({ name }) => !name.includes('.') || thing.shape.properties.has(name));
    for (const thing of things) {
      const kin = thing.addresses.flatMap(({ operation }) => atAddress.get(operation.path) ?? []);
      const entries = [
        ...namedFor(thing),
        ...settings
          .filter(
            ([title, setting]) =>
              thing.shape.properties.has(title) || (!title.includes('.') && !hasGet(setting)),
          )
          .map(([title, setting]) => ({ title, name: title, setting, isInherited: false })),
        ...kin.flatMap(namedFor).map((entry) => ({ ...entry, isInherited: true })),
      ];
      const byName = new Map<string, Entry>();
      for (const entry of entries) {
        if (!byName.has(entry.name)) byName.set(entry.name, entry);
        // One that a more exact entry hides is no mistake.
        else if (byName.get(entry.name)?.title !== entry.title) this.#working.add(entry.title);
      }
      this.#entries.set(thing, byName);
    }
  }

  /** The operation that `get` names, and `get` with that one's last slash or without, since a service may insist on it. */
  #callOf(title: string, get: string): { operation: FederatedOperation; get: string } {
    const pattern = patternIn(get);
    const [path = '', query = ''] = get.split(/(\?.*)/s);
    const patterns = path.endsWith('/') ? [`${pattern}/`, pattern] : [pattern, `${pattern}/`];
    const operation =
      patterns.map((it) => this.#byPattern.get(it)).find(Boolean) ??
      patterns.map((it) => this.#paths.find('GET', it)).find(Boolean);
    // A placeholder must not stand where the operation's last parameter would take any depth of path.
    if (operation && operation.path.replace(/\/$/, '').split('/').length === pattern.split('/').length)
      return { operation, get: path.replace(/\/?$/, operation.path.endsWith('/') ? '/' : '') + query };
    const paths = this.#api.reads.map(({ path }) => path);
    const hint = paths.length > 0 ? `. The nearest is ${closest(get.replace(/\?.*/s, ''), paths)}` : '';
    throw new EntryProblem(`${title} leads nowhere, since no service declares GET ${get}${hint}`);
  }

  /** The key in an object that the entry names, as `{id}` is in `product: {id}`. Undefined if the placeholder means the sender's. */
  #keyWithin(thing: Thing, name: string, written: string, operation: FederatedOperation): Key | undefined {
    const { properties } = thing.shape;
    const held = properties.get(name);
    const isOwn = written === 'id' || isOwnKey(thing, written);
    // A list is asked for by the sender's own key, but a single thing is not.
    const isSenders = properties.has(written) && (!isOwn || !this.#api.book.at(operation));
    if (!held || isSenders || written.includes('.')) return undefined;
    const inner = propertyNamed(held, fold(written), fold(this.#api.book.at(operation)?.key ?? ''), 'id');
    return { property: inner === undefined ? [name] : [name, inner] };
  }

  #keyOf({ shape, label, reads }: Thing, title: string, name: string): Key {
    if (shape.properties.has(name)) return { property: [name] };
    const [first, ...rest] = name.split('.');
    if (first === 'path' && rest.length > 0 && !shapeAt(shape, [first, ...rest])) {
      const parameter = rest.join('.');
      const known = new Set(
        (reads.length > 0 ? reads : this.#api.reads).flatMap(({ path }) => parameterNames(path)),
      );
      if (known.has(parameter)) return { parameter };
      throw new EntryProblem(
        `${title} uses {${name}}, but no path that gives ${label} has that parameter. ${choices(known)}`,
      );
    }
    const property = name.split('.');
    const holder = shapeAt(shape, property.slice(0, -1));
    if (shapeAt(shape, property) || (holder !== shape && holder?.isOpen)) return { property };
    throw new EntryProblem(
      `${title} uses {${name}}, which is no property of ${label}. ${choices((holder ?? shape).properties.keys())}`,
    );
  }

  #whyUnused(title: string, setting: RelationSetting, relationsOf: (thing: Thing) => string[]): string {
    const things = [...this.#api.things.values()];
    const owner = title.slice(0, Math.max(0, title.lastIndexOf('.')));
    const thing = things.find((it) => namesOf(it).includes(owner));
    if (thing && typeof setting !== 'string' && !hasGet(setting))
      return `${title} has only a batch, but no such relation was found. ${choices(relationsOf(thing))}`;
    const start = `no response has a property ${title}`;
    if (thing) return `${start}. ${choices([...thing.shape.properties.keys(), ...relationsOf(thing)])}`;
    if (owner === '') return `${start}. A new name needs its thing, as in Thing.${title}`;
    const labels = things.map(({ label }) => label);
    return labels.length > 0
      ? `${start}, since no thing is called ${owner}. The nearest is ${closest(owner, labels)}`
      : start;
  }
}

function asWarning(problem: string): string {
  return `aggregation.relations: ${problem}`;
}

export function hasGet(setting: RelationSetting): boolean {
  return typeof setting === 'string' ? setting !== 'none' : setting.get !== undefined;
}

/** Whether the properties that lead to a key pass a list. */
export function isListAt(shape: Shape, { property = [] }: Key): boolean {
  return property.some((_name, at) => shapeAt(shape, property.slice(0, at + 1))?.isList);
}

/** A document may leave a filter out, so this is only a doubt, and none if the rows have a property of that name. */
function unknownFilter(
  query: URLSearchParams,
  { declarations, path, shape }: FederatedOperation,
): string | undefined {
  const declared = declarations.flatMap(({ parameters }) =>
    parameters.filter((it) => it.in === 'query').map(({ name }) => name),
  );
  const stemOf = (name: string): string => name.replace(/\[.*/s, '');
  const [name] =
    [...query].find(
      ([given, value]) =>
        value.includes('{') &&
        !declared.some((it) => stemOf(it) === stemOf(given)) &&
        !rowsOf(shape)?.properties.has(stemOf(given)),
    ) ?? [];
  return (
    name &&
    `filters by ${name}, which GET ${path} does not declare. If the service ignores it, every sender gets the whole list. ${choices(declared)}`
  );
}

function namesOf({ shape: { name }, label }: Thing): string[] {
  return name === undefined ? [label] : [name, name.slice(name.lastIndexOf('_') + 1), label];
}

/** The operator asked for it, so where its usual name is taken it takes the key's place. */
function besideKey({ shape }: Thing, name: string, key: Shape): string {
  const beside = relationName(name, key);
  return shape.properties.has(beside) ? name : beside;
}

function patternIn(get: string): string {
  return withoutParameterNames(get.replace(/\?.*/s, '')).replace(/\/$/, '');
}

function placeholdersOf(get: string): string[] {
  return [...new Set(parseTemplate(get).flatMap((piece) => (typeof piece === 'string' ? [] : piece.name)))];
}

/** Puts `{key}`, `{key1}` and so on in the places of these names. */
function numbered(get: string, names: readonly string[]): string {
  return parseTemplate(get)
    .map((piece) => (typeof piece === 'string' ? piece : placeholder(names.indexOf(piece.name))))
    .join('');
}

function choices(names: Iterable<string>): string {
  const all = [...new Set(names)];
  return all.length === 0
    ? 'There are no choices'
    : `The choices are ${all.slice(0, MAX_CHOICES).join(', ')}`;
}
