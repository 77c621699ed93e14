import { fold, nounOf, wordsOf } from '../../openapi/words.js';
import { keyOn, type Address } from '../address.js';
import type { AddressBook } from '../addresses.js';
import { rowsOfRead, type FederatedOperation } from '../operations.js';
import { propertyNamed, shapeAt } from '../shapes.js';
import type { Key } from '../source.js';
import { barePath, patternOf } from '../templates.js';
import type { Thing } from '../things.js';
import { misfit } from './keys.js';

// A path such as `/teams/{team}/queues/{id}` needs a value for each parameter. The sender may be the team, hold the
// team's key, or have come from a URL below the team.

/** One parameter of a path. */
export interface Slot {
  readonly name: string;
  /** The path up to it, without names: `/teams/{}`. */
  readonly pattern: string;
  /** What the path calls the thing whose key it is. Empty if another parameter follows at once. */
  readonly noun: string;
}

const GENERIC_NAME = /^(?:s?id|pk|key|uuid|guid|uid|name|slug|code|number|index|type)$/;
const known = new WeakMap<FederatedOperation, Slot[]>();

export function slotsOf(operation: FederatedOperation): Slot[] {
  const slots = known.get(operation) ?? readSlots(operation.path);
  known.set(operation, slots);
  return slots;
}

/** The parameters of an address, without its key. */
export function parentSlotsOf({ operation, query }: Address): Slot[] {
  return slotsOf(operation).slice(0, query === undefined ? -1 : undefined);
}

function readSlots(path: string): Slot[] {
  const segments = barePath(path).split('/');
  return segments.flatMap((segment, at) =>
    [...segment.matchAll(/\{([^{}]+)\}/g)].map(([, name = '']) => {
      const things = segments.slice(0, at).findLast((it) => !it.includes('{')) ?? '';
      const noun = segments[at + 1]?.startsWith('{') ? '' : nounOf(wordsOf(things));
      return { name, noun, pattern: patternOf(segments.slice(0, at + 1).join('/')) };
    }),
  );
}

/** Whether the slot takes the thing's own key: it ends its address or, for a thing that has none, follows its list. */
export function isOwnSlot({ shape, addresses, homes }: Thing, { pattern }: Slot): boolean {
  if (addresses.length > 0) return addresses.some(({ operation }) => patternOf(operation.path) === pattern);
  return homes.some(
    (it) => `${patternOf(it.path)}/{}` === pattern && rowsOfRead(it)?.identity === shape.identity,
  );
}

/** Whether the thing is, or lies below, the one whose key the slot takes. */
export function liesAt(thing: Thing, slot: Slot): boolean {
  return isOwnSlot(thing, slot) || homesBelow(thing, slot).size > 0;
}

/** Where the thing has a value for a parameter of an operation. */
export function keyFor(
  thing: Thing,
  operation: FederatedOperation,
  slot: Slot,
  book: AddressBook,
): Key | undefined {
  const found = isOwnSlot(thing, slot) ? ownKey(thing, slot, book) : parentKey(thing, slot, book);
  const [shape, wanted] = [found && shapeAt(thing.shape, found), operation.declarations[0]?.parameterShapes];
  const fits = shape && !shape.isList && misfit(shape, wanted?.get(slot.name), '') === undefined;
  const property = fits ? found : undefined;
  const homes = homesBelow(thing, slot);
  const [parameter] = homes.values();
  if (parameter !== undefined) return { property, parameter, homes };
  return property ? { property } : tenantKey(thing, slot, book);
}

/** A parameter that starts every path of a service, and is the key of nothing, holds for all that is in a response. */
function tenantKey({ senders }: Thing, { pattern }: Slot, book: AddressBook): Key | undefined {
  const [parameter, ...others] = new Set(
    senders.map((sender) => sharedSlots(book.readsOf(sender)).find((it) => it.pattern === pattern)?.name),
  );
  return parameter === undefined || others.length > 0 || book.atPattern(pattern) ? undefined : { parameter };
}

const shared = new WeakMap<readonly FederatedOperation[], Slot[]>();

function sharedSlots(reads: readonly FederatedOperation[]): Slot[] {
  const isInAll = ({ name, pattern }: Slot): boolean =>
    reads.every((read) => slotsOf(read).some((it) => it.name === name && it.pattern === pattern));
  const slots = shared.get(reads) ?? (reads[0] ? slotsOf(reads[0]).filter(isInAll) : []);
  shared.set(reads, slots);
  return slots;
}

/** The same for several parameters. Undefined if one of them has no value. */
export function keysFor(
  thing: Thing,
  operation: FederatedOperation,
  slots: readonly Slot[],
  book: AddressBook,
): Key[] | undefined {
  const keys = slots.flatMap((slot) => keyFor(thing, operation, slot, book) ?? []);
  return keys.length === slots.length ? keys : undefined;
}

/** By the path of each home that has the slot, its name there. */
function homesBelow({ homes, addresses }: Thing, { pattern }: Slot): Map<string, string> {
  const below = homes.flatMap((home) =>
    slotsOf(home)
      .filter((it) => it.pattern === pattern)
      .map(({ name }): [string, string] => [home.path, name]),
  );
  // Without an address, only the fact that it is never listed elsewhere shows that it belongs to this parent.
  return new Map(addresses.length > 0 || below.length === homes.length ? below : []);
}

function ownKey({ shape }: Thing, { name, noun, pattern }: Slot, book: AddressBook): string[] | undefined {
  // `/stores/{reference}/settings` names a property. `/tasks/{parent_id}/steps` means this task, not its parent.
  const stated = /id$/i.test(name) ? undefined : propertyNamed(shape, fold(name));
  const by = /id$/i.test(name) ? 'id' : fold(name);
  const key =
    stated !== undefined && shape.properties.get(stated)?.isScalar
      ? stated
      : keyOn(shape, book.atPattern(pattern) ?? { key: undefined, by, noun, parameter: name });
  return key === undefined ? undefined : [key];
}

function parentKey({ shape }: Thing, { name, noun, pattern }: Slot, book: AddressBook): string[] | undefined {
  const parent = book.atPattern(pattern);
  const isGeneric = GENERIC_NAME.test(fold(name));
  const words = [
    isGeneric ? name : undefined,
    parent?.key,
    parent?.by ?? (fold(name) === noun ? 'id' : undefined),
  ].flatMap((it) => (it ? fold(it) : []));
  const names = [
    ...(isGeneric && noun !== '' ? [] : [fold(name)]),
    ...(noun === '' ? [] : [...words.map((word) => (word.startsWith(noun) ? word : noun + word)), noun]),
  ];
  const property = propertyNamed(shape, ...names);
  const held = shape.properties.get(property ?? '');
  if (property === undefined || !held || held.isList) return undefined;
  if (held.properties.size === 0) {
    // Text that is merely named as the parent may be its name.
    const isUnsure =
      fold(property) !== fold(name) && fold(property) === noun && held.scalarTypes.includes('string');
    return isUnsure ? undefined : [property];
  }
  const address = parent ?? book.allOf(held)[0];
  const inner = address && keyOn(held, address);
  return inner === undefined ? undefined : [property, inner];
}
