import type { Shape } from './shapes.js';

/** Where a join gets the value for a key. */
export interface Source {
  readonly endpoint: string;
  /** A path, perhaps with a query, that holds `{key}`. A link's further keys stand in it as `{key1}`, `{key2}` and so on. */
  readonly get: string;
  /** The path of the operation that `get` names, if a document declares it. */
  readonly operation?: string;
  readonly batch?: Batch;
  /** What the service declares of the value. */
  readonly shape?: Shape;
  /** The property that holds the value, if the service wraps it. */
  readonly envelope?: string;
  /** The envelope holds a list, whose only row is the value. */
  readonly isOnlyRow?: boolean;
  readonly role?: Role;
  /** For a page, the property that holds its rows. */
  readonly rows?: string;
  /** The properties that lead to the key in each row of a list. A row with another key is dropped. */
  readonly rowKey?: readonly string[];
}

/**
 * Where just one of several services declares a thing's key, that one is its `holder` and says whether it exists.
 * The others are `extra`: their 404 only means that they have nothing to add.
 */
export type Role = 'holder' | 'extra';

export function withRoles<Entry extends { readonly shape?: Shape }>(
  entries: readonly Entry[],
  key: string | undefined,
): (Entry & { role?: Role })[] {
  const holders = entries.filter(
    ({ shape }) => key !== undefined && !shape?.isList && shape?.properties.has(key),
  );
  if (entries.length < 2 || holders.length !== 1) return [...entries];
  return entries.map((entry) => ({ ...entry, role: entry === holders[0] ? 'holder' : 'extra' }));
}

/** Where a join finds one of the values for its URL. With both a property and a parameter, either will do. */
export interface Key {
  /** The properties that lead to it from the sender. */
  readonly property?: readonly string[];
  /** A path parameter of the URL that gave the sender. */
  readonly parameter?: string;
  /**
   * By operation, the name that `parameter` has there. It is read only if one of these operations gave the sender.
   * Elsewhere it may mislead: a fork that is nested in `/repos/{owner}/{repo}` has another owner.
   */
  readonly homes?: ReadonlyMap<string, string>;
  /** The `type` beside the key must name this noun. */
  readonly type?: string;
}

/** How a relation is fetched, whether it was found, declared, or written as one of `joins`. */
export interface Link {
  /** The properties that lead to the sender. */
  readonly path: readonly string[];
  /** The relation's name. */
  readonly into: string;
  /** The first is `{key}`. It may be a list, which then gives a list. */
  readonly keys: readonly [Key, ...Key[]];
  /** The key is a URL, which must fit the source's `get`. */
  readonly isUrl?: boolean;
  /** The result takes the place of what `into` holds: a key, a reference or a count. */
  readonly isInPlace: boolean;
  /** The services that are asked. Their responses are merged. */
  readonly sources: readonly Source[];
  /** What it brings for one key. */
  readonly shape?: Shape;
}

/** Whether a link reads this property of the sender. */
export function readsProperty({ keys }: Link, name: string): boolean {
  return keys.some(({ property }) => property?.[0] === name);
}

/** A key as the config writes it between braces. */
export function spellKey({ property, parameter }: Key): string {
  return property?.join('.') ?? `path.${parameter}`;
}

/** The properties that may hold an entity's key beside it, such as `product_id` for `product`. */
export function siblingsOf(name: string): string[] {
  return [`${name}_id`, `${name}Id`];
}

export interface Batch {
  /** Holds `{keys}`. */
  readonly get: string;
  /** What stands between two keys, as it is written in the URL. */
  readonly separator: string;
  /** The property by which a row is matched to its key. */
  readonly key: string;
  readonly max: number;
  /** The property that holds the rows when they come in an envelope. Default: its first array. */
  readonly rows?: string;
  /** No document says that it returns every key: it may be paged, or refuse. What it lacks is fetched one by one. */
  readonly isGuessed?: boolean;
  /** A key has any number of rows, as a flight has bookings. */
  readonly isOfLists?: boolean;
}

export interface JoinUrl {
  readonly path: string;
  readonly search: string;
}

export function escapeKey(key: string): string {
  return encodeURIComponent(key.toWellFormed());
}
