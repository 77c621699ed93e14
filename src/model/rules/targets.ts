import { fold, nounOf, wordsOf } from '../../openapi/words.js';
import { getOf, isRecognised, isServedBy, keyOn, type Address } from '../address.js';
import type { AddressBook } from '../addresses.js';
import type { Key } from '../source.js';
import { spellTemplate } from '../templates.js';
import type { Thing } from '../things.js';
import { keyFor, keysFor, liesAt, parentSlotsOf } from './parents.js';
import { tie } from './rule.js';

/** The address that a key leads to, with the keys of its parents. With a `doubt`, it is only the likeliest. */
export interface Target {
  readonly address: Address;
  readonly parents: readonly Key[];
  readonly doubt?: string;
}

export interface Named {
  readonly addresses: readonly Address[];
  /** The words before the thing's name, such as `billing` for a billing address at /addresses. */
  readonly qualifier: string;
  /** One of those words names the service or the base path of the addresses. */
  readonly namesService?: boolean;
}

/** The addresses that some words name. The longest ending wins: `billing address` means /billing-addresses before /addresses. */
export function addressesNamed(
  words: readonly string[],
  { senders }: Thing,
  book: AddressBook,
  fits: (address: Address) => boolean,
): Named {
  for (const start of words.keys()) {
    const addresses = book
      .meantBy(nounOf(words.slice(start)), senders)
      .filter((it) => fits(it) && (start === 0 || !book.isBelowAnother(it)))
      // `/releases/tags/{tag}` gives a release, and no tag.
      .filter((it) => it.parents === 0 || it.query !== undefined || book.allOf(it.shape).includes(it));
    if (addresses.length === 0) continue;
    // In `billing_account_id`, the first word may name the service or the base path.
    const qualifier = words.slice(0, start).join('');
    const qualified = addresses.filter(
      ({ operation }) =>
        qualifier !== '' &&
        [...operation.path.split('/'), operation.declarations[0]?.endpoint ?? '']
          .map(fold)
          .some((it) => it === qualifier || it === words[start - 1]),
    );
    return qualified.length > 0
      ? { addresses: qualified, qualifier: '', namesService: true }
      : { addresses, qualifier };
  }
  return { addresses: [], qualifier: '' };
}

/** Whether the address gives things of the sender's own kind. */
export function isOwnAddress({ addresses, shape }: Thing, address: Address): boolean {
  return (
    addresses.includes(address) || (address.query !== undefined && address.shape.identity === shape.identity)
  );
}

/** Whether the address or its thing calls the key by this word: `sid` for `{Sid}`, and `code` for `{iataCode}`. */
export function goesBy(address: Address, word: string): boolean {
  const { by, noun, parameter, shape } = address;
  if (word === 'id') return by === 'id' && wordsOf(keyOn(shape, address) ?? 'id').at(-1) !== 'code';
  if (/^[ug]uid$/.test(word) && by === 'id' && address.keyShape?.format === 'uuid') return true;
  return [parameter, keyOn(shape, address) ?? by].some((name) => {
    const isEnding = wordsOf(name).at(-1) === word && !word.endsWith('id');
    return isEnding || fold(name) === word || fold(name) === noun + word;
  });
}

/** Chooses among the addresses that a key may mean: the sender's own service first, and there the nearest. */
export function chooseTarget(thing: Thing, all: readonly Address[], book: AddressBook): Target | undefined {
  const own = all.filter(({ operation }) => isServedBy(operation, thing.senders));
  const fewest = Math.min(...all.map(({ parents }) => parents));
  const atTop = all.filter(({ parents }) => parents === fewest);
  const pool = preferring(own.length > 0 ? own : atTop, isRecognised);
  const targets = pool.flatMap((address) => {
    const parents = keysFor(thing, address.operation, parentSlotsOf(address), book);
    return parents ? { address, parents } : [];
  });
  const [first] = pool;
  if (!first) return undefined;
  if (targets.length === 0)
    return { address: first, parents: [], doubt: `${first.operation.path} needs a key that it lacks` };
  const services = new Set(pool.map(({ operation }) => operation.declarations[0]?.endpoint));
  if (own.length === 0 && services.size > 1)
    return { ...targets[0], address: first, parents: [], doubt: tie(pool.map((it) => it.operation.path)) };

  const ranks: ((address: Address) => number)[] = [
    (address) => parentSlotsOf(address).filter((slot) => liesAt(thing, slot)).length,
    ({ parents }) => -parents,
    ({ above }) => -above.length,
    ({ operation }) => Math.max(0, ...thing.homes.map(({ path }) => sharedSegments(path, operation.path))),
  ];
  const [best, ...rivals] = ranks.reduce((left, rank) => {
    const highest = Math.max(...left.map(({ address }) => rank(address)));
    return left.filter(({ address }) => rank(address) === highest);
  }, targets);
  if (!best || rivals.length === 0) return best;
  return { ...best, doubt: tie([best, ...rivals].map(({ address }) => address.operation.path)) };
}

/** An entry's path for this address and key. A parent's key that the thing lacks is written in capitals. */
export function entryFor(thing: Thing, address: Address, key: Key, book: AddressBook): string {
  const parents = parentSlotsOf(address).map(
    (slot) => keyFor(thing, address.operation, slot, book) ?? { property: [slot.name.toUpperCase()] },
  );
  return spellTemplate(getOf(address), [key, ...parents]);
}

function preferring<Item>(items: readonly Item[], isBetter: (item: Item) => boolean): readonly Item[] {
  return items.some(isBetter) ? items.filter(isBetter) : items;
}

function sharedSegments(one: string, other: string): number {
  const [own, others] = [one.split('/'), other.split('/')];
  const differs = own.findIndex((segment, at) => segment !== others[at]);
  return differs === -1 ? own.length : differs;
}
