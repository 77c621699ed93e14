import { fold, isNamedAfter, nounOf, withoutSuffix, wordsOf } from '../openapi/words.js';
import { needsMore, type FederatedOperation } from './operations.js';
import { hasId, isPage, propertyNamed, type Shape } from './shapes.js';
import { barePath, parameterNames, templateOf } from './templates.js';

/** A `GET …/things/{key}`. It is found by its path, so the schema needs no name. */
export interface Address {
  readonly operation: FederatedOperation;
  /** What it returns, folded and in the singular: `orderitem` for `/order-items/{id}`. */
  readonly noun: string;
  /** The last parameter of its path. */
  readonly parameter: string;
  /** What that parameter is: `id`, or another attribute of the thing, such as `name`. */
  readonly by: string;
  /** The thing, without an envelope. */
  readonly shape: Shape;
  /** For each service that declares it, the property that holds the thing, if that comes in an envelope. */
  readonly envelopes: readonly (string | undefined)[];
  /** The thing's property that holds the key, if its schema has one. */
  readonly key: string | undefined;
  /** What the key looks like. */
  readonly keyShape: Shape | undefined;
  /** The path's fixed segments before the noun, the nearest first, apart from those like `api` and `v1`. */
  readonly above: readonly string[];
  /** How many parameters come before the key, as the team does in `/teams/{team}/queues/{id}`. */
  readonly parents: number;
  /** It has no parent, and no ending such as `.json`. The first rules know only these. */
  readonly isPlain: boolean;
  /** Where the operation is the thing's list, the query that asks for one row. It holds `{key}`. */
  readonly query?: string;
}

const KEYED_PATH = /^(.*)\/\{([^{}/]+)\}$/;
const VERSION_SEGMENT = /^(?:|api|rest|v\d[\w.]*|\d[\d.]*)$/i;
const ANY_ID = /^(?:|id|pk|key|uuid|guid|uid|identifier)$/;
const ENVELOPE_PROPERTY = /^(?:data|result|item|payload)$/i;
/** What an envelope may hold beside the thing, folded. Anything else is data, and makes the object the thing itself. */
const ABOUT_THE_RESPONSE =
  /^(?:meta|links|included|jsonapi|success|ok|status|statuscode|code|message|msg|errors?|warnings|apiversion|requestid|traceid|timestamp)$/;

export function isServedBy({ declarations }: FederatedOperation, endpoints: readonly string[]): boolean {
  return declarations.some(({ endpoint }) => endpoints.includes(endpoint));
}

export interface KeyedPath extends Pick<
  Address,
  'operation' | 'noun' | 'parameter' | 'above' | 'parents' | 'isPlain'
> {
  /** The path says what the parameter is, as `/devices/by-name/{x}` does. */
  readonly statedBy: string | undefined;
}

/** The segments of a path that name something. */
export function fixedSegments(path: string): string[] {
  return path.split('/').filter((it) => !VERSION_SEGMENT.test(it) && !it.includes('{'));
}

/** An address as a source's `get`. */
export function getOf({ operation, query }: Address): string {
  return query === undefined ? templateOf(operation) : `${templateOf(operation, false)}?${query}`;
}

export function splitPath(
  operation: FederatedOperation,
  prefixes: ReadonlyMap<string, string>,
): KeyedPath | undefined {
  const prefix = prefixes.get(operation.declarations[0]?.endpoint ?? '') ?? '';
  const path = barePath(operation.path);
  const [, own, parameter] = KEYED_PATH.exec(path.slice(prefix.length)) ?? [];
  if (own === undefined || parameter === undefined) return undefined;
  // A service that serves `/{id}` gets its noun from its prefix.
  const segments = fixedSegments(own || prefix);
  const last = wordsOf(segments.at(-1) ?? '');
  const attribute = (last[0] === 'by' ? last.slice(1) : last).join('');
  const statesKey =
    segments.length > 1 && (last[0] === 'by' || /^(?:id|name|username|slug|sku|code|email)$/.test(attribute));
  const [things, ...above] = segments.slice(0, statesKey ? -1 : undefined).toReversed();
  if (things === undefined) return undefined;
  const parents = parameterNames(own).length;
  return {
    operation,
    parameter,
    noun: nounOf(wordsOf(things)),
    above: above.map((it) => nounOf(wordsOf(it))),
    statedBy: statesKey ? attribute : undefined,
    parents,
    isPlain: parents === 0 && path === operation.path.replace(/\/$/, ''),
  };
}

/** `nouns` are those of all plain addresses. */
export function addressOf(
  { statedBy, ...place }: KeyedPath,
  nouns: Set<string>,
  unwrap: Unwrap,
): Address | undefined {
  const { operation, parameter, noun, isPlain } = place;
  const { declarations, shape: whole } = operation;
  if (whole.isScalar || isPage(whole) || (!isPlain && whole.properties.size === 0)) return undefined;
  const given = parameterNames(operation.path);
  if (declarations.some((it) => it.answers === 'other' || needsMore(it, ...given))) return undefined;
  const envelopes = declarations.map((it) => unwrap(it.shape, place));
  const shape = thingIn(whole, envelopes.find(Boolean));
  const named = (...wanted: string[]): string | undefined => propertyNamed(shape, ...wanted);

  const written = statedBy ?? fold(parameter);
  const attribute =
    written.startsWith(noun) && wordsOf(parameter).length > 1 ? written.slice(noun.length) : written;
  // In `/products/{item_id}` that is the product's id, but in `/carts/{user_id}` it is a user's.
  const isOwnId = attribute.endsWith('id') && !nouns.has(attribute.slice(0, -2));
  const isSecondKey =
    named(attribute) !== undefined && named('id') !== named(attribute) && named('id') !== undefined;
  // `/orders/{order}` takes an id. But where that is text and the id a number, as in `/orgs/{org}`, it takes a name.
  const typesOf = (it: Shape | undefined): string => it?.scalarTypes.join() ?? '';
  const takesName =
    typesOf(declarations[0]?.parameterShapes.get(parameter)) === 'string' &&
    /integer|number/.test(typesOf(shape.properties.get(named('id') ?? '')));
  const by =
    !isSecondKey && (ANY_ID.test(attribute) || (attribute === noun && !takesName) || isOwnId)
      ? 'id'
      : attribute;
  const key = by === 'id' ? named(written, 'id', `${noun}id`, 'pk') : named(written, by);
  const keyShape = shape.properties.get(key ?? '') ?? declarations[0]?.parameterShapes.get(parameter);
  return { ...place, by, shape, envelopes, key, keyShape };
}

/** The property that holds an address's key in one of its thing's schemas. A path often calls it by another word. */
export function keyOn(
  shape: Shape,
  { key, by, noun, parameter }: Pick<Address, 'key' | 'by' | 'noun' | 'parameter'>,
): string | undefined {
  const named = (...wanted: string[]): string | undefined =>
    wanted.map((it) => propertyNamed(shape, it)).find((it) => shape.properties.get(it ?? '')?.isScalar);
  if (key !== undefined && shape.properties.get(key)?.properties.size === 0) return key;
  const asName = (): string | undefined => named('slug', 'login', 'username', 'name');
  if (by === 'id') {
    const id = named(fold(parameter), 'id', `${noun}id`, 'uuid', 'guid');
    if (id !== undefined || fold(parameter) === noun) return id ?? asName();
    // Without an id, its only code is the key. So is `VoteId` in an `EastVote`.
    const [only, ...others] = [...shape.properties.keys()].filter((name) => {
      const [stem, word] = [wordsOf(name).slice(0, -1).join(''), wordsOf(name).at(-1) ?? ''];
      const isOwn = [noun, withoutSuffix(shape.name ?? '')].some((it) => it.endsWith(stem));
      return word === 'code' ? isOwn || stem.startsWith('iso') : /^(?:id|key|number)$/.test(word) && isOwn;
    });
    return others.length === 0 ? only : undefined;
  }
  if (/^(?:index|number|no)$/.test(by)) return named(by, 'number');
  if (/^(?:username|login)$/.test(by)) return named('username', 'login');
  return named(fold(parameter), by) ?? (by === noun ? asName() : undefined);
}

type Unwrap = (shape: Shape, place: Pick<Address, 'noun' | 'parameter'>) => string | undefined;

/** The property that holds the thing when it comes in an envelope, as in `{"data": {…}}` or `{"device": {…}}`. */
export function envelopeOf(shape: Shape, { noun }: Pick<Address, 'noun'>): string | undefined {
  const [held, ...others] = [...shape.properties].filter(([name]) => !ABOUT_THE_RESPONSE.test(fold(name)));
  if (shape.isList || !held || others.length > 0) return undefined;
  const [name, { isList, isScalar }] = held;
  // Either name may be the shorter one: `/deviceservice/{id}` wraps its thing in `service`.
  const namesThing = fold(name).endsWith(noun) || (fold(name) !== '' && noun.endsWith(fold(name)));
  return !isList && !isScalar && (ENVELOPE_PROPERTY.test(name) || namesThing) ? name : undefined;
}

/**
 * Like `envelopeOf`, whatever else the envelope holds: it has no key itself, and the thing in it has. The thing may be
 * the only row of a list, as in `{"Invoices": [{…}]}` at `/Invoices/{InvoiceID}`.
 */
export function anyEnvelopeOf(shape: Shape, place: Pick<Address, 'noun' | 'parameter'>): string | undefined {
  const { noun, parameter } = place;
  const hasKey = (it: Shape): boolean =>
    hasId(it) || propertyNamed(it, fold(parameter), `${noun}id`) !== undefined;
  const holdsThing = ([name, held]: [string, Shape]): boolean => {
    const isNamed = nounOf(wordsOf(name)) === noun;
    if (!held.isList) return (isNamed || ENVELOPE_PROPERTY.test(name)) && hasKey(held);
    return isNamed && held.schema.items !== undefined && fold(parameter).startsWith(noun) && hasKey(held);
  };
  const [only, ...others] = shape.isList || hasKey(shape) ? [] : [...shape.properties].filter(holdsThing);
  return envelopeOf(shape, place) ?? (others.length === 0 ? only?.[0] : undefined);
}

export function thingIn(whole: Shape, envelope: string | undefined): Shape {
  const held = whole.properties.get(envelope ?? '') ?? whole;
  return held.isList && held !== whole ? { ...held, isList: false, schema: held.schema.items ?? {} } : held;
}

/** Whether the response bears out the path: it holds the key, or is named after the thing. */
export function isRecognised({ key, shape, noun }: Address): boolean {
  return key !== undefined || isNamedAfter(shape.name ?? '', noun);
}
