import { fold, nounOf, withoutSuffix, wordsOf } from '../../openapi/words.js';
import { getOf, isServedBy, keyOn, type Address } from '../address.js';
import type { Shape } from '../shapes.js';
import { spellKey, type Key } from '../source.js';
import type { Thing } from '../things.js';
import { doubtAbout, misfit } from './keys.js';
import { tie, type Api, type Finding } from './rule.js';
import { addressesNamed, chooseTarget, entryFor } from './targets.js';

// What the further rules for a single thing share. Each reads a property as a lead, which is then checked in one way.

/** A URL that is named so leads to a file or to someone's site, even if the API has such things too. */
const NOT_IN_THE_API =
  /^(?:webhook|hook|callback|redirect|image|avatar|photo|picture|logo|icon|thumbnail|media|video|file|attachment|document|download|upload|site|page|profile)$/;
const NO_ADDRESS = 'no service has an address for it';

/** A property and what it may point at. */
export interface Lead {
  readonly into: string;
  readonly key: Key;
  /** Absent for a URL. */
  readonly shape?: Shape;
  readonly addresses: readonly Address[];
  readonly reason: string;
  /** Whoever writes such a value could aim it at any record, so it leads only where clients may go themselves. */
  readonly isForClients?: boolean;
  readonly doubt?: string;
  /** The key's name says which service it means, so the sender's own things of that name don't matter. */
  readonly namesService?: boolean;
}

/** The relation that a lead gives, or the first reason to doubt it. */
export function follow(thing: Thing, lead: Lead, { book, isServed }: Api): Finding {
  const { into, key, shape, addresses, reason, isForClients } = lead;
  const [from = ''] = key.property ?? [];
  const target = chooseTarget(thing, addresses, book);
  const doubtful = (doubt: string): Finding => {
    const path = target ? entryFor(thing, target.address, key, book) : `/THINGS/{${spellKey(key)}}`;
    const get = target?.address.operation.path ?? '/THINGS/{id}';
    const isWithin = into !== from && (key.property?.length ?? 0) > 1;
    return {
      key: isWithin ? `${from}.${into}` : from,
      doubt,
      name: into,
      entry: shape ? path : { url: spellKey(key), get },
    };
  };
  if (!target) return doubtful(lead.doubt ?? NO_ADDRESS);
  const { address, parents } = target;
  const { operation } = address;
  // A URL holds the keys of its parents itself, but nothing says which of two addresses it will name.
  const paths = addresses.map((it) => it.operation.path);
  const asUrl = paths.length > 1 ? tie(paths) : undefined;
  const doubt =
    lead.doubt ??
    (shape ? target.doubt : asUrl) ??
    (isNamedAsSender(thing, lead, address) ? "it may be the sender's own key" : undefined) ??
    (shape && misfit(shape, keyShapeOf(address), operation.path)) ??
    (lead.namesService ? undefined : doubtAbout(thing, from, address, book)) ??
    (isForClients && !isServed(operation) ? `${operation.path} is not served to clients` : undefined);
  if (doubt !== undefined) return doubtful(doubt);
  const keys = shape ? ([key, ...parents] as const) : ([key] as const);
  return { into, keys, operation, address, get: getOf(address), reason, isUrl: !shape };
}

/** The `sick_leave_id` of a `SickLeaveSummary` is its own, although it ends like the key of `/leave/{id}`. */
function isNamedAsSender({ shape }: Thing, { into, key }: Lead, address: Address): boolean {
  const own = wordsOf(shape.name?.split('.').at(-1) ?? '');
  const words = wordsOf(into);
  const names = [...address.operation.path.split('/'), address.shape.name ?? ''].map(fold).join(' ');
  return (
    key.property?.length === 1 &&
    words.length > 1 &&
    words.every((word) => own.includes(word)) &&
    words.some((word) => !names.includes(word) && !address.noun.includes(word))
  );
}

function keyShapeOf(address: Address): Shape | undefined {
  return address.shape.properties.get(keyOn(address.shape, address) ?? '') ?? address.keyShape;
}

export function urlLead(
  thing: Thing,
  into: string,
  stem: readonly string[],
  property: string[],
  { book }: Api,
): Lead | undefined {
  // A plural names a list, and the thing's own name leads to the thing itself.
  const noun = nounOf(stem.slice(-1));
  if (noun !== stem.at(-1) || stem.some((word) => NOT_IN_THE_API.test(word))) return undefined;
  const { addresses, qualifier } = addressesNamed(
    stem,
    thing,
    book,
    (it) =>
      it.query === undefined &&
      (it.parents === 0 || withoutSuffix(it.shape.name ?? it.noun).endsWith(it.noun)),
  );
  if (addresses.length === 0 || (qualifier === '' && addresses.some((it) => thing.addresses.includes(it))))
    return undefined;
  const own = addresses.filter(({ operation }) => isServedBy(operation, thing.senders));
  const reason = `${property.join('.')} is a URL that is named as the thing`;
  return { into, key: { property }, addresses: own.length > 0 ? own : addresses, reason, isForClients: true };
}

export function addressesOfShape({ identity, variants }: Shape, { things, book }: Api): readonly Address[] {
  const own = things.get(identity)?.addresses ?? [];
  return own.length > 0 ? own : variants.flatMap((name) => book.allOf({ identity: name, name }));
}
