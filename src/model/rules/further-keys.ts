import { fold, nounOf, wordsOf } from '../../openapi/words.js';
import { isServedBy, keyOn, type Address } from '../address.js';
import { propertyNamed, type Shape } from '../shapes.js';
import type { Thing } from '../things.js';
import { doubtAsKey, isMarkedAsKey, relationName } from './keys.js';
import { addressesOfShape, urlLead, type Lead } from './leads.js';
import type { Api } from './rule.js';
import { statedThings } from './stated.js';
import { addressesNamed, goesBy, isOwnAddress, type Named } from './targets.js';

// The further rules for a scalar: a key by any word, a key below a parent, or a URL.

/** A name that ends in one of these is a key, whether or not it leads anywhere. */
const SURE_KEY = /^(?:s?id|uuid|guid|uid|ref|sku|slug)$/;
/** With these it is one only if something is known by that word. */
const LIKELY_KEY = /^(?:code|key|name|number|no|username|login)$/;
const ANY_KEY = /^(?:s?id|uuid|guid|uid|pk|key)$/;
const URL_WORD = /^(?:url|uri|href|link)$/;

/** The addresses that a key's name leads to, as `fleet_sid` does to `/Fleets/{Sid}`. */
export function addressesForKey(thing: Thing, name: string, { book }: Api): Named & { suffix: string } {
  const words = wordsOf(name);
  // The key's own name may have two words, as in `originAirportIataCode`.
  for (const length of [1, 2].filter((it) => it < words.length)) {
    const word = nounOf(words.slice(-length));
    const named = addressesNamed(words.slice(0, -length), thing, book, (it) => goesBy(it, word));
    if (named.addresses.length === 0) continue;
    const written = new RegExp(`(${words.slice(-length).join('[_.-]*')})[_-]*$`, 'i').exec(name);
    return { ...named, suffix: written?.[1] ?? '' };
  }
  return { addresses: [], qualifier: '', suffix: words.at(-1) ?? '' };
}

export function scalarLead(thing: Thing, name: string, shape: Shape, api: Api): Lead | undefined {
  const words = wordsOf(name);
  const last = nounOf(words.slice(-1));
  const stem = words.slice(0, -1);
  const key = { property: [name] };
  if (shape.scalarTypes.includes('boolean') || shape.schema.type === 'object') return undefined;
  if (URL_WORD.test(last) && stem.length > 0)
    return urlLead(thing, relationName(name, shape, words.at(-1)), stem, [name], api);

  const { addresses: all, qualifier, suffix, namesService } = addressesForKey(thing, name, api);
  // A user's `user_name` names no other user. But the `team_id` of /users/{u}/teams/{team_id} names one of /teams.
  const isItself = qualifier === '' && !namesService && all.some((it) => isOwnAddress(thing, it));
  const isAbove = (it: Address): boolean =>
    !isOwnAddress(thing, it) &&
    isServedBy(it.operation, thing.senders) &&
    thing.addresses.every(({ parents }) => it.parents < parents);
  const addresses = isItself ? all.filter(isAbove) : all;
  if (isItself && addresses.length === 0) return undefined;
  const into = stem.length > 0 ? relationName(name, shape, suffix) : name;
  // Where the service says what the key's thing is, as `headliner: Artist` beside `headlinerId`, that wins.
  const beside = into === name ? undefined : thing.shape.properties.get(into);
  const typed = beside && addressesOfShape(beside, api).filter((it) => goesBy(it, last));
  if (typed?.length)
    return { into, key, shape, addresses: typed, reason: `${into} beside it is typed as the thing` };
  if (addresses.length > 0) {
    // Another service's nested things are too far away for half a name: `signing_key_id` is not its /users/{u}/keys/{id}.
    const isFar = (it: Address): boolean => it.parents > 0 && !isServedBy(it.operation, thing.senders);
    const doubt =
      last !== words.at(-1) && !shape.isList
        ? 'it is named like a list, but is none'
        : qualifier !== '' && (addresses.every(isFar) || nounOf(stem) !== stem.join(''))
          ? `only the end of its name fits ${addresses[0]?.operation.path}`
          : undefined;
    return { into, key, shape, addresses, doubt, namesService, reason: `${name} names its ${fold(suffix)}` };
  }
  return (
    bareLead(thing, name, shape, api) ??
    statedLead(thing, name, shape, api) ??
    unlinkedKey(thing, name, into, shape, api)
  );
}

/** `owner_id`, where its type or its description says that it is a user's id. */
function statedLead(thing: Thing, name: string, shape: Shape, { book }: Api): Lead | undefined {
  const words = wordsOf(name);
  const last = nounOf(words.slice(-1));
  if (ANY_KEY.test(fold(name)) || LIKELY_KEY.test(last)) return undefined;
  for (const { words: stated, by, source } of statedThings(shape)) {
    const { addresses, qualifier } = addressesNamed(stated, thing, book, (it) => goesBy(it, by));
    // "The ID of the order" in an order is a second id of its own.
    const isItself = addresses.some((it) => isOwnAddress(thing, it)) && words[0] !== 'parent';
    if (addresses.length === 0 || isItself || !/^(?:parent)?$/.test(qualifier)) continue;
    const into = relationName(
      name,
      shape,
      SURE_KEY.test(last) && words.length > 1 ? words.at(-1) : undefined,
    );
    const doubt = propertyNamed(thing.shape, `${fold(into)}type`) && 'it may be one of several things';
    return {
      into,
      key: { property: [name] },
      shape,
      addresses,
      doubt,
      reason: `the ${source} of ${name} names the thing`,
    };
  }
  return undefined;
}

/** `"stage": 3`, or `primaryAccount` if its schema says that it is a key. */
function bareLead(thing: Thing, name: string, shape: Shape, { book }: Api): Lead | undefined {
  const words = wordsOf(name);
  const isNumberRight = shape.isList === (nounOf(words) !== words.join(''));
  if (shape.scalarTypes.length === 0 || !isNumberRight || /^(?:uri|url|date)/.test(shape.format ?? ''))
    return undefined;
  const isMarked = isMarkedAsKey(shape);
  const isText = shape.scalarTypes.includes('string');
  // `/branches/{branch}` may well take the text in `default_branch`, so that is worth listing.
  const takesText = (it: Address): boolean => isText && fold(it.parameter) === it.noun;
  const isNear = (it: Address): boolean =>
    it.above.length === 0 ||
    (it.parents > 0 && isServedBy(it.operation, thing.senders) && (!isText || takesText(it)));
  const fits = (it: Address): boolean => (isMarked || isNear(it)) && !isOwnAddress(thing, it);
  const { addresses, qualifier } = addressesNamed(words, thing, book, fits);
  const [address] = addresses;
  if (!address || (qualifier !== '' && !isMarked && !takesText(address))) return undefined;
  const doubt =
    doubtAsKey(name, shape, address) ??
    (address.by === 'id' ? undefined : `${address.operation.path} goes by ${address.by}`);
  return {
    into: name,
    key: { property: [name] },
    shape,
    addresses,
    doubt,
    reason: `${name} is named as the thing`,
  };
}

/** What looks like a key and leads nowhere, so that `meldgate relations` can list it. */
function unlinkedKey(thing: Thing, name: string, into: string, shape: Shape, api: Api): Lead | undefined {
  const words = wordsOf(name);
  const last = nounOf(words.slice(-1));
  const lead = { into, key: { property: [name] }, shape, addresses: [], reason: '' };
  if (thing.addresses.some((it) => keyOn(thing.shape, it) === name) || ANY_KEY.test(fold(name)))
    return undefined;
  const { addresses } = addressesNamed(words.slice(0, -1), thing, api.book, (it) => !isOwnAddress(thing, it));
  const [near] = addresses;
  // A `customer_name` is a copy of the name, unless customers go by something like it.
  const isLikely = LIKELY_KEY.test(last) && near?.parents === 0 && (last !== 'name' || near.by !== 'id');
  if (near && (SURE_KEY.test(last) || (isLikely && !thing.shape.properties.has(into))))
    return {
      ...lead,
      addresses,
      doubt: `${near.operation.path} goes by ${fold(near.parameter)}, not by ${last}`,
    };
  // `sku` or `originIataCode` may be the key of whatever goes by that word.
  const namesakes = words
    .flatMap((_word, start) => api.book.goingBy(words.slice(start).join('')))
    .filter((it) => !thing.addresses.includes(it) && (it.by !== last || !/^(?:name|type|key)$/.test(last)));
  if (namesakes.length > 0)
    return { ...lead, into: name, addresses: namesakes, doubt: 'its name does not say which thing it means' };
  if (words.length === 2 && words[0] === 'parent' && last === 'id' && thing.addresses.length > 0)
    return { ...lead, addresses: thing.addresses, doubt: 'its parent may be of another kind' };
  if (SURE_KEY.test(last) && words.length > 1) return lead;
  const isNumberOrUuid = !shape.scalarTypes.includes('string') || shape.format === 'uuid';
  const isRole = last === 'by' || /^(?:owner|author|creator|assignee|manager|parent)$/.test(last);
  return shape.format === 'uuid' || (isRole && isNumberOrUuid) ? { ...lead, into: name } : undefined;
}
