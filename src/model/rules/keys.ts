import { fieldsOf } from '../../openapi/fields.js';
import { fold, isPlural, lowerFirst, nounOf, pluralOf, withoutSuffix, wordsOf } from '../../openapi/words.js';
import { isServedBy, keyOn, type Address } from '../address.js';
import type { AddressBook } from '../addresses.js';
import type { Shape } from '../shapes.js';
import { templateOf } from '../templates.js';
import type { Thing } from '../things.js';
import { tie, type Finding } from './rule.js';

// The first rules for keys: a name such as `user_id`, and a plain address such as `/users/{id}`.

/** What a property's name and type say that it points at. */
interface KeyGuess {
  /** The name of the relation. It is the property's own when the thing takes the key's place. */
  readonly into: string;
  /** The addresses that it may mean, for a report. */
  readonly candidates: readonly Address[];
  /** Why it can't be linked. Absent: there is one candidate, and it fits. */
  readonly problem?: string;
}

const KEY_SUFFIX = /^(?:id|uuid|key|name|code|slug|sku)s?$/;

/** These say that a key is another system's. */
const ELSEWHERE = /^(?:external|ext|remote|foreign|legacy|upstream|downstream|third)$/;
const DESCRIBED_ELSEWHERE =
  /\b(?:external|third.party)\b (?:\w+ )?(?:ids?|identifier|number|reference|key)\b/i;
/** These name who gave a key out. Where its name starts with that word, as `carrier_order_id` may, it is that party's. */
const ISSUED_BY =
  /\b(?:id|identifier|number) (?:created|generated|assigned|issued|provided) by (?:the )?(\w+)/;
const ISSUERS_OWN = /(\w+)-(?:specific|generated|assigned|issued|provided)\b/;
/** A number with such a name is a measure, even if some service has things that are called so. */
const MEASURE =
  /^(?:version|revision|page|level|rank|rating|score|price|amount|balance|discount|tax|fee|size|weight|quantity|stock|total|year)$/;

/** The relation that a property's name implies, or why it is not linked. Undefined: it is no key. */
export function plainKey(thing: Thing, from: string, shape: Shape, book: AddressBook): Finding | undefined {
  const guess = guessKey(from, shape, book, book.of(thing.shape)[0]?.noun);
  if (!guess) return undefined;
  const { into, candidates, problem } = guess;
  const [address] = candidates;
  if (!address) return { key: from, doubt: problem ?? '' };
  const { operation } = address;
  const get = templateOf(operation);
  const doubt =
    problem ??
    doubtAbout(thing, from, address, book) ??
    (into === from ? doubtAsKey(from, shape, address) : undefined);
  if (doubt !== undefined) return { key: from, doubt, entry: get };
  const reason = into === from ? `${from} is named as the thing` : `${from} names its ${address.by}`;
  return { keys: [{ property: [from] }], into, operation, get, reason, isPlain: true };
}

/** Whether a property is the key by which the thing itself is fetched, and so no reference. */
export function isOwnKey({ shape, addresses }: Thing, name: string): boolean {
  return addresses.some((it) => it.parents === 0 && keyOn(shape, it) === name);
}

/** Why a key may mean something else than this address's thing, although the names fit. */
export function doubtAbout(
  { senders, shape }: Thing,
  from: string,
  address: Address,
  book: AddressBook,
): string | undefined {
  const words = wordsOf(from);
  if (words.some((word) => ELSEWHERE.test(word) && !address.noun.includes(word)))
    return 'its name says that it belongs to another system';
  const described = firstSentence(shape.properties.get(from)?.schema.description).toLowerCase();
  const [, issuer = ''] = ISSUED_BY.exec(described) ?? ISSUERS_OWN.exec(described) ?? [];
  if (
    (DESCRIBED_ELSEWHERE.test(described) && !address.noun.includes('external')) ||
    (words.slice(0, -2).includes(issuer) && !address.noun.includes(issuer))
  )
    return 'its description says that it belongs to another system';
  // Beside `/east-votes/{id}`, whose things have a `VoteId`, any `VoteId` of that service is one of those.
  const isNamesake = (it: Address): boolean =>
    [it.noun, withoutSuffix(it.shape.name ?? '')].some((name) => name.endsWith(address.noun)) &&
    fold(keyOn(it.shape, it) ?? '') === fold(from);
  const rival =
    book.rivalOf(address, senders) ??
    (isServedBy(address.operation, senders)
      ? undefined
      : book.servedBy(senders).find(isNamesake)?.operation.path);
  if (rival) return `its own service has ${rival}, so another's may be a different thing`;
  const neighbour = book.neighbourOf(address, senders);
  return neighbour && `${neighbour} shares its base path, so it may mean that one`;
}

/** Why a value that is merely named as a thing may be no key. Text can be the thing's name, or the thing itself. */
export function doubtAsKey(name: string, shape: Shape, { keyShape }: Address): string | undefined {
  if (isMarkedAsKey(shape, keyShape)) return undefined;
  if (shape.scalarTypes.includes('string'))
    return 'it is text, and nothing in its schema says that it is a key';
  const isMeasure =
    MEASURE.test(fold(name)) ||
    (/^(?:float|double|decimal)$/.test(shape.format ?? '') && keyShape?.format !== shape.format);
  return isMeasure ? 'it may be a measure, and nothing in its schema says that it is a key' : undefined;
}

/** Whether a schema says that its value is a key: by its format, its pattern, its description, or the thing as its other choice. */
export function isMarkedAsKey({ schema, format = '', properties }: Shape, wanted?: Shape): boolean {
  const item = fieldsOf(schema.items ?? schema);
  const described = [schema.description, item.description].map(firstSentence).join(' ');
  return (
    properties.size > 0 ||
    /id$/i.test(format) ||
    (item.pattern !== undefined && item.pattern === wanted?.schema.pattern) ||
    /\b(?:(?:uu|gu|object)?ids?|identifiers?|(?:primary|foreign) keys?)\b/i.test(described)
  );
}

export function firstSentence(description: unknown): string {
  return typeof description === 'string' ? (description.split('. ', 1)[0] ?? '') : '';
}

/** Reads `user_id`, `billingAddressId`, `product_ids`, `deviceName` or `user` as a key. Undefined: it is none. `holder` is the noun of the thing that has it. */
function guessKey(name: string, shape: Shape, book: AddressBook, holder?: string): KeyGuess | undefined {
  const words = splitId(wordsOf(name), book);
  const last = words.at(-1) ?? '';
  const by = nounOf([last]);
  const stem = words.slice(0, -1);
  // The longest ending wins: `billing_address_id` means /billing-addresses before /addresses.
  const endings = stem.map((_word, start) => nounOf(stem.slice(start)));
  const find = (attribute?: string): Address[] =>
    endings
      .map((noun, start) =>
        book.find(noun, attribute).filter((it) => start === 0 || !book.isBelowAnother(it)),
      )
      .find((it) => it.length > 0) ?? [];

  // An event's `category_id` means /event-categories, if there are such, whoever else has /categories.
  const own = holder !== undefined && stem.length > 0 ? book.find(holder + nounOf(stem), by) : [];
  const candidates = own.length > 0 ? own : find(by);
  if (candidates.length > 0 || (by === 'id' && stem.length > 0)) {
    const into = relationName(name, shape, last);
    if (candidates.length > 0)
      return { into, candidates, problem: problemWith(shape, candidates, last !== by) };
    const others = find();
    const problem = others[0]
      ? `${others[0].operation.path} goes by ${others[0].by}, not by id`
      : 'no service has an address for it';
    return { into, candidates: [], problem };
  }

  // `"user": 2` is a key, and so is `"products": [1, 2]`. But `"products": 2` is a count.
  const isBare = shape.scalarTypes.length > 0 && !shape.isEnum && shape.format?.startsWith('uri') !== true;
  const isNumberRight = shape.isList ? isPlural(name) : !isPlural(name) || fold(name) === nounOf(words);
  // Any word can be such text, as in `"task": "deploy"`, so text is a key only if the thing stands at the top of its API.
  const isAnyText = shape.scalarTypes.includes('string') && shape.format !== 'uuid';
  const named =
    isBare && isNumberRight
      ? book.find(nounOf(words), 'id').filter(({ above }) => !isAnyText || above.length === 0)
      : [];
  return named.length > 0
    ? { into: name, candidates: named, problem: problemWith(shape, named, false) }
    : undefined;
}

/** `userid` has no mark between its words. */
function splitId(words: string[], book: AddressBook): string[] {
  const [, stem, id] = (words.length === 1 && /^(.+)(ids?)$/.exec(words[0] ?? '')) || [];
  return stem && id && book.find(stem).length > 0 ? [stem, id] : words;
}

/** `user` for `user_id` and `UserID`, and `wishlist_products` for `wishlist_product_ids`. Other names stay. */
export function relationName(key: string, { isList }: Shape, suffix?: string): string {
  const words = wordsOf(key);
  const last = suffix ?? (words.length > 1 && KEY_SUFFIX.test(words.at(-1) ?? '') ? words.at(-1) : undefined);
  if (last === undefined) return key;
  const stem = key
    .replace(/[_-]+$/, '')
    .slice(0, -last.length)
    .replace(/[_.-]+$/, '');
  const name = lowerFirst(stem);
  return isList ? pluralOf(name) : name;
}

function problemWith(key: Shape, candidates: readonly Address[], isNamedAsList: boolean): string | undefined {
  const [address, ...others] = candidates;
  if (!address || others.length > 0) return tie(candidates.map(({ operation }) => operation.path));
  if (isNamedAsList && !key.isList) return 'it is named like a list, but is none';
  return misfit(key, address.keyShape, address.operation.path);
}

/** Why a value of one shape can't be the key that `path` wants, if it can't. A shape that states no type fits. */
export function misfit(key: Shape, wanted: Shape | undefined, path: string): string | undefined {
  if (key.scalarTypes.length === 0)
    return key.properties.size > 0 || key.schema.type === 'object' ? 'it is an object' : undefined;
  const isNumber = (type: string): boolean => type === 'integer' || type === 'number';
  const takes = wanted?.scalarTypes ?? [];
  const takesText = takes.length === 0 || takes.includes('string');
  // Path parameters are often typed as text whatever they hold, so a number fits text, unless that is a UUID.
  const fits = (type: string): boolean =>
    isNumber(type)
      ? takes.some(isNumber) || (takesText && wanted?.format !== 'uuid')
      : type === 'string' && takesText;
  if (key.scalarTypes.some(fits)) return undefined;
  const describe = (shape?: Shape): string =>
    shape?.format === 'uuid' ? 'a UUID' : `of type ${shape?.scalarTypes.join(' or ') || 'string or number'}`;
  return `it is ${describe(key)}, but the key of ${path} is ${describe(wanted)}`;
}
