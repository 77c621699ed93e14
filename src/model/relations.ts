import type { FederatedOperation } from './operations.js';
import type { Shape } from './shapes.js';
import type { Link } from './source.js';

/** A link that the documents or `aggregation.relations` give a thing. It is fetched when `include` names it. */
export interface Relation extends Link {
  readonly shape: Shape;
  /** A name for what it brings, where its schema has none. */
  readonly noun: string;
  /** The key is a list, and so is the result. */
  readonly isForEach: boolean;
  /** The read that it calls. */
  readonly operation: FederatedOperation;
}

/** One line of `meldgate relations`. */
export interface RelationEntry {
  readonly thing: string;
  readonly name: string;
  /** What it brings. */
  readonly target: string;
  readonly isList: boolean;
  readonly call: string;
  readonly services: readonly string[];
  /** The call that takes many keys at once, if there is one. */
  readonly batch: string | undefined;
  readonly reason: string;
  /** It is joined without `include`. */
  readonly isAutomatic: boolean;
  /** The query that asks for it, such as `include=items.product`. */
  readonly include: string;
}

export interface UnlinkedKey {
  readonly thing: string;
  readonly key: string;
  readonly reason: string;
  /** The line, below `aggregation`, that would link it. */
  readonly config: string;
}

export interface Relations {
  /** By the identity of the shape that holds the key. */
  readonly found: ReadonlyMap<string, readonly Relation[]>;
  /** By the same identity, the properties typed as an entity that the config says not to join. */
  readonly removed: ReadonlyMap<string, readonly string[]>;
  /** The identities of the things that have a plain address. */
  readonly addressed: ReadonlySet<string>;
  /** The identities of the things that have a key, and so are no wrappers. */
  readonly keyed: ReadonlySet<string>;
  /** The shape of each named schema that some read returns. */
  readonly named: ReadonlyMap<string, Shape>;
  readonly entries: readonly RelationEntry[];
  readonly unlinked: readonly UnlinkedKey[];
  /** The entries of the config that can't work, and those that are used despite a doubt. */
  readonly warnings: readonly string[];
  readonly hasBrokenEntries: boolean;
}
