import { group } from '../../openapi/fields.js';
import { fold, isNamedAfter, isPlural, lowerFirst, nounOf, wordsOf } from '../../openapi/words.js';
import type { Address } from '../address.js';
import type { AddressBook } from '../addresses.js';
import { needsMore, type FederatedOperation } from '../operations.js';
import { isPage, rowsOf } from '../shapes.js';
import { spellTemplate, templateOf } from '../templates.js';
import type { Thing } from '../things.js';
import { isMarkedAsKey, misfit } from './keys.js';
import type { Api, Finding, Proposal } from './rule.js';

// Reverse relations: the lists of what belongs to a thing, such as a flight's bookings.

/** One way to list what belongs to a thing. Of several with one name, the lowest rank wins. */
export interface Candidate extends Proposal {
  readonly rank: number;
}

/** One finding for each name. */
export function decide(candidates: readonly Candidate[], thing: Thing): Finding[] {
  return [...group(candidates.map((it): [string, Candidate] => [it.into, it]))].map(([into, all]) => {
    const lowest = Math.min(...all.map(({ rank }) => rank));
    const best = all.filter(
      (it, at) =>
        it.rank === lowest && all.findIndex(({ get, rank }) => get === it.get && rank === lowest) === at,
    );
    const [first = all[0]] = best;
    if (best.length === 1) return first;
    const calls = best.map(({ get, keys }) => spellTemplate(get, keys));
    const name = thing.shape.properties.has(into) ? `${into}List` : into;
    return { key: into, name, doubt: `${calls.join(' and ')} fit ${into} equally well`, entry: calls[0] };
  });
}

/** A GET such as `/books/{id}/renew` acts. One that reads is a list, or is named in the plural or after its schema. */
export function isData({ shape, declarations }: FederatedOperation, name: string): boolean {
  if (declarations.some(({ answers }) => answers === 'other')) return false;
  return isPage(shape) || (!shape.isScalar && (isPlural(name) || isNamedAfter(shape.name ?? '', fold(name))));
}

const NESTED_PATH = /^[^{}]*\/([^{}/]+)\/\{([^{}/]+)\}\/([\w-]+)\/?$/;

/** The first rules: `/products/{id}/reviews` and `/reviews?product_id=`, for a thing with a plain address. */
export function plainLists({ reads, book }: Api): (thing: Thing) => Finding[] {
  const byAddress = group(reads.flatMap((operation) => plainListsOf(operation, book)));
  return (thing) =>
    book.of(thing.shape).flatMap(({ key, operation }) => {
      if (key === undefined || !thing.shape.properties.has(key)) return [];
      const lists = (byAddress.get(operation.path) ?? []).filter(
        ({ into }) => !thing.shape.properties.has(into),
      );
      return decide(
        lists.map((it) => ({ ...it, keys: [{ property: [key] }] })),
        thing,
      );
    });
}

function plainListsOf(operation: FederatedOperation, book: AddressBook): [string, Omit<Candidate, 'keys'>][] {
  const { path, shape, declarations } = operation;
  const [declaration] = declarations;
  const into = lowerFirst(path.split('/').findLast(Boolean) ?? '');
  if (!declaration || !isData(operation, into)) return [];
  const fitting = (addresses: Address[], parameter: string): Address[] => {
    const wanted = declaration.parameterShapes.get(parameter);
    // A service that has such things itself lists what belongs to those.
    const fits = (it: Address): boolean =>
      (!it.keyShape || misfit(it.keyShape, wanted, path) === undefined) &&
      book.rivalOf(
        it,
        declarations.map(({ endpoint }) => endpoint),
      ) === undefined;
    return addresses.length === 1 && !declarations.some((it) => needsMore(it, parameter))
      ? addresses.filter(fits)
      : [];
  };

  const [, things, parameter] = NESTED_PATH.exec(path) ?? [];
  if (things !== undefined && parameter !== undefined) {
    const noun = nounOf(wordsOf(things));
    const attribute = fold(parameter).replace(noun, '');
    const stated = book.find(noun, attribute);
    const addresses =
      stated.length === 0 && /^(?:|pk|.*id)$/.test(attribute) ? book.find(noun, 'id') : stated;
    const read = {
      into,
      operation,
      get: templateOf(operation),
      rank: 0,
      reason: `its path lies below /${things}/{key}`,
    };
    return fitting(addresses, parameter).map((address) => [address.operation.path, read]);
  }
  if (path.includes('{') || !/^[\w-]+$/.test(into) || !(rowsOf(shape) ?? isPlural(into))) return [];
  return declaration.parameters.flatMap(({ name, in: location }): [string, Omit<Candidate, 'keys'>][] => {
    const words = wordsOf(name).filter((word) => word !== 'filter');
    const noun = nounOf(words.at(-1) === 'id' ? words.slice(0, -1) : words);
    // `/users?user_id=` finds the user itself, and `/reviews?products=` takes a count or a list.
    const isOfAnother = noun !== nounOf(wordsOf(into)) && (words.at(-1) === 'id' || words.join('') === noun);
    const read = {
      into,
      operation,
      get: `${path}?${encodeURIComponent(name)}={key}`,
      rank: 1,
      reason: `it takes ${name}`,
    };
    // `/owners?email=` compares the rows' text, which is no key of /emails/{id} unless its schema says so.
    const held = words.at(-1) === 'id' ? undefined : rowsOf(shape)?.properties.get(name);
    const isKey = ({ keyShape }: Address): boolean =>
      !held?.scalarTypes.includes('string') || isMarkedAsKey(held, keyShape);
    return location === 'query' && isOfAnother
      ? fitting(book.find(noun, 'id'), name)
          .filter(isKey)
          .map((address) => [address.operation.path, read])
      : [];
  });
}
