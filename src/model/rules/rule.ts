import type { Address } from '../address.js';
import type { AddressBook } from '../addresses.js';
import type { FederatedOperation } from '../operations.js';
import type { Key } from '../source.js';
import type { Thing } from '../things.js';

/** What the rules know of an API. */
export interface Api {
  readonly reads: readonly FederatedOperation[];
  readonly book: AddressBook;
  /** The paths that take a PUT or a PATCH. */
  readonly writable: ReadonlySet<string>;
  /** By the identity of their shape. */
  readonly things: ReadonlyMap<string, Thing>;
  /** Whether clients may call the operation themselves. */
  readonly isServed: (operation: FederatedOperation) => boolean;
}

/** A relation as a rule or the config states it, before its sources are worked out. */
export interface Proposal {
  readonly into: string;
  readonly keys: readonly [Key, ...Key[]];
  readonly operation: FederatedOperation;
  /** The operation's path and query, with a placeholder for each key. */
  readonly get: string;
  readonly reason: string;
  readonly isUrl?: boolean;
  /** The address that it calls. Default: the one at its operation, if that is one. */
  readonly address?: Address;
  /** Where each row of a filtered list holds the key. */
  readonly rowKey?: readonly string[];
  /** It reads its address as the first rules do. */
  readonly isPlain?: boolean;
}

/** A key that a rule will not link, and the entry that would. */
export interface Doubt {
  /** The property, or the name of a list. */
  readonly key: string;
  readonly doubt: string;
  /** The entry's name after the thing's. Default: `key`. */
  readonly name?: string;
  readonly entry?: string | { readonly url: string; readonly get: string };
}

export type Finding = Proposal | Doubt;

export function isDoubt(finding: Finding): finding is Doubt {
  return 'doubt' in finding;
}

export function tie(paths: readonly string[]): string {
  return `${paths.join(' and ')} fit equally well`;
}
