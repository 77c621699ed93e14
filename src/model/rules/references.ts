import { fold, nounOf, wordsOf } from '../../openapi/words.js';
import { isServedBy, type Address } from '../address.js';
import { propertyNamed, type Shape } from '../shapes.js';
import type { Thing } from '../things.js';
import { scalarLead } from './further-keys.js';
import { addressesOfShape, follow, urlLead, type Lead } from './leads.js';
import type { Api, Finding } from './rule.js';
import { addressesNamed, goesBy } from './targets.js';

// The further rules for an object that points at a thing.

/** What a reference holds beside its key, folded. */
const ABOUT_THE_REFERENCE =
  /^(?:@.*|href|url|uri|self|links?|type|name|displayname|title|description|reference)$/;

/** What a schema's name may add to its thing's, where it holds only a part of that. */
const SHORT_FORM =
  /^(?:linked|related|nested|embedded|simple|basic|mini|minimal|brief|short|summary|stub|link)$/;

/** The relations that start at one property, and the keys in it that are not linked. */
export function referencesIn(thing: Thing, name: string, shape: Shape, api: Api): Finding[] {
  return leadsIn(thing, name, shape, api).map((lead) => follow(thing, lead, api));
}

function leadsIn(thing: Thing, name: string, shape: Shape, api: Api): Lead[] {
  if (shape.properties.size === 0)
    return shape.isEnum ? [] : [scalarLead(thing, name, shape, api) ?? []].flat();
  if (shape.scalarTypes.length > 0) return [keyOrThing(name, shape, api) ?? []].flat();
  if (name === 'relationships') return [...shape.properties].flatMap((it) => relationship(...it, api) ?? []);
  if (fold(name) === 'links')
    return [...shape.properties].flatMap(([into, link]) => {
      const href = link.isScalar ? [] : [propertyNamed(link, 'href', 'url') ?? ''];
      return href[0] === '' ? [] : (urlLead(thing, into, wordsOf(into), [name, into, ...href], api) ?? []);
    });
  return [referenceObject(thing, name, shape, api) ?? []].flat();
}

/** `oneOf: [key, Thing]` */
function keyOrThing(name: string, shape: Shape, api: Api): Lead | undefined {
  const addresses = addressesOfShape(shape, api).filter(({ by }) => by === 'id');
  if (addresses.length === 0 && propertyNamed(shape, 'id') === undefined) return undefined;
  const doubt =
    new Set(addresses.map(({ noun }) => noun)).size > 1 ? 'it may be one of several things' : undefined;
  return {
    into: name,
    key: { property: [name] },
    shape,
    addresses,
    doubt,
    reason: `${name} is a key or the thing`,
  };
}

/** JSON:API's `relationships: { author: { data: { type, id } } }` */
function relationship(into: string, shape: Shape, { book }: Api): Lead | undefined {
  const { properties } = shape.properties.get('data') ?? {};
  const [id, typed] = [properties?.get('id'), properties?.get('type')];
  if (!id || !typed) return undefined;
  const stated =
    typed.values.length > 0 ? typed.values : [typed.schema.default ?? typed.schema.example ?? into];
  const type = nounOf(wordsOf(typeof stated[0] === 'string' ? stated[0] : ''));
  const named = book.named(type);
  const addresses = (named.length > 0 ? named : book.ofType(type)).filter(({ by }) => by === 'id');
  const key = { property: ['relationships', into, 'data', 'id'], type };
  const doubt = stated.length > 1 ? 'it may be one of several things' : undefined;
  return { into, key, shape: id, addresses, doubt, reason: `the relationship ${into} has the type ${type}` };
}

/** `{id, href}`, `{href}` or a summary of the thing. It is filled in where it stands. */
function referenceObject(thing: Thing, name: string, shape: Shape, api: Api): Lead | undefined {
  const typeWords = wordsOf(shape.name?.split(/[._]/).at(-1) ?? '');
  const marked = typeWords.findIndex((word) => /^(?:ref|reference)$/.test(word));
  const href = propertyNamed(shape, 'href', 'url', 'uri', 'self');
  const id = propertyNamed(shape, 'id');
  const extras = [...shape.properties.keys()].filter(
    (it) => it !== id && !ABOUT_THE_REFERENCE.test(fold(it)),
  );
  if (id === undefined) {
    // The entries of `_links` are relations of the thing that holds them.
    const isLink =
      !thing.shape.properties.has('self') &&
      href !== undefined &&
      extras.length === 0 &&
      shape.properties.get(href)?.isScalar;
    const words = wordsOf(name);
    const stem = shape.isList ? [...words.slice(0, -1), nounOf(words.slice(-1))] : words;
    return isLink ? urlLead(thing, name, stem, [name, href], api) : undefined;
  }
  if (
    (api.things.get(shape.identity)?.addresses.length ?? 0) > 0 ||
    api.book.lookupsOf(shape).length > 0 ||
    (!thing.hasKey && thing.reads.length > 0 && marked === -1 && href === undefined)
  )
    return undefined;

  // A summary in the thing's own service may add a property or two, as for display.
  const isSummary = ({ operation, shape: whole }: Address): boolean => {
    const shared = [...shape.properties.keys()].filter((it) => whole.properties.has(it)).length;
    return (
      isServedBy(operation, thing.senders) &&
      shared > shape.properties.size / 2 &&
      shared < whole.properties.size
    );
  };
  const byId = (it: Address): boolean => goesBy(it, 'id');
  const stem =
    marked === -1 ? typeWords.filter((word) => !SHORT_FORM.test(word)) : typeWords.slice(0, marked);
  // Without `Ref` in it, a type's whole name must be the thing's, as in `LinkedSupplier`.
  const isTyped = (it: Address): boolean => marked !== -1 || (it.noun === nounOf(stem) && isSummary(it));
  const byType = addressesNamed(stem, thing, api.book, (it) => byId(it) && isTyped(it));
  const byName = addressesNamed(wordsOf(name), thing, api.book, byId);
  // An `AccountRef` called `billingAccount` is a billing account. One called `payer` is an account.
  const { addresses } =
    byType.addresses.length > 0 && (byType.qualifier === '' || byName.addresses.length === 0)
      ? byType
      : byName;
  const isStated =
    marked !== -1 || (extras.length === 0 && (href !== undefined || shape.properties.size === 1));
  if (!isStated && !addresses.some(isSummary) && (extras.length > 0 || addresses.length === 0))
    return undefined;
  // With a key that the thing lacks, it is a line or a membership, and has relations of its own.
  const isOwnKey = (it: string): boolean =>
    /.ids?$/i.test(it) && !addresses.some((address) => address.shape.properties.has(it));
  if (addresses.length > 0 && extras.some(isOwnKey)) return undefined;
  const isOfSeveral = (shape.properties.get('type')?.values.length ?? 0) > 1 && !addresses.some(isSummary);
  const unsure =
    isStated || addresses.some(isSummary) ? undefined : 'it may be a record of its own, and no reference';
  return {
    into: name,
    key: { property: [name, id] },
    shape: shape.properties.get(id),
    addresses,
    doubt: isOfSeveral ? 'it may be one of several things' : unsure,
    reason: `${name} refers to the thing`,
    isForClients: true,
  };
}
