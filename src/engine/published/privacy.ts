import { isJsonObject, setValue, type Json, type JsonObject } from '../../json/value.js';
import { isAtOrBelow, isHeld } from '../../model/conceal.js';
import { mentions } from '../../model/field-mentions.js';
import type { FederatedOperation } from '../../model/operations.js';
import { collectionOf, covers, type PrivateField } from '../../model/private-fields.js';
import type { Publication } from '../../model/publication.js';
import { successStatuses } from '../../openapi/operations.js';
import { createPlaceReader, responseSchemas, type Place, type PlaceReader } from '../../openapi/places.js';
import { lookupIn } from '../../openapi/resolve.js';
import type { Method } from '../../openapi/types.js';

/** The entries of `private_fields` that a caller may not see. */
export type Hidden = ReadonlySet<string>;

/** What one service's successes to one operation may hold. */
export interface Exposure {
  readonly operation?: FederatedOperation;
  readonly root: Place;
  /** The fields that its schemas lead to. */
  readonly declared: readonly PrivateField[];
  /** Those, and the fields of the things whose path this is. */
  readonly held: readonly PrivateField[];
}

/** What to do with the properties of an object at one place. */
interface Rules {
  /** By name, the entries that remove it. */
  readonly removers: ReadonlyMap<string, readonly string[]>;
  readonly properties: ReadonlyMap<string, Place>;
  readonly others: Place;
}

/** These parameters hold the names of properties, even where a property has the same name. */
const TAKES_NAMES = /^\W*(?:sort|order|filter|where|query|search|group|select|field)/i;

/** The private fields of one set of documents. */
export class Privacy {
  readonly fields: readonly PrivateField[];
  /** For a body that no document describes. */
  readonly unknown: Exposure;
  readonly #publication: Publication;
  readonly #readers = new Map<string, PlaceReader>();
  readonly #exposures = new Map<FederatedOperation, Map<string, Exposure>>();
  readonly #inPaths = new Map<FederatedOperation, readonly PrivateField[]>();
  readonly #rules = new Map<Place, Rules>();

  constructor(publication: Publication) {
    this.fields = publication.privateFields;
    this.unknown = { root: createPlaceReader(() => undefined)([]), declared: [], held: [] };
    this.#publication = publication;
  }

  exposureOf(operation: FederatedOperation, endpoint: string): Exposure {
    const known = this.#exposures.get(operation)?.get(endpoint);
    if (known) return known;
    const { document, services } = this.#publication.written;
    const view = services.get(endpoint) ?? document;
    const lookup = lookupIn(view, document);
    const read = this.#readers.get(endpoint) ?? createPlaceReader(lookup);
    this.#readers.set(endpoint, read);
    const written = view.paths[operation.path]?.[operation.method.toLowerCase() as Method] ?? {};
    const root = read(responseSchemas(written, successStatuses(written.responses ?? {}), lookup));
    const declared = this.fields.filter((field) => isHeld(field, root));
    const collection = collectionOf(operation.path);
    const held = this.fields.filter((it) => declared.includes(it) || it.collections.has(collection));
    const exposure = { operation, root, declared, held };
    this.#exposures.set(operation, new Map(this.#exposures.get(operation)).set(endpoint, exposure));
    return exposure;
  }

  /**
   * Gives the value without the hidden fields, and never changes it: the cache shares it between callers.
   * A property with a private field's name stays only where a document declares it for another thing.
   */
  filter(value: Json, place: Place, hidden: Hidden): Json {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) {
      const items = value.map((item) => this.filter(item, place, hidden));
      return items.every((item, at) => item === value[at]) ? value : items;
    }
    if (!isJsonObject(value)) return value;
    const { removers, properties, others } = this.#rulesAt(place);
    const names = Object.keys(value);
    let copy: JsonObject | undefined;
    for (let at = 0; at < names.length; at++) {
      const name = names[at] as string;
      const inner = value[name] as Json;
      let kept: Json | undefined = inner;
      if (removers.get(name)?.some((entry) => hidden.has(entry))) kept = undefined;
      else if (typeof inner === 'object') kept = this.filter(inner, properties.get(name) ?? others, hidden);
      if (kept !== inner && !copy) {
        copy = {};
        for (const earlier of names.slice(0, at)) setValue(copy, earlier, value[earlier] as Json);
      }
      if (copy && kept !== undefined) setValue(copy, name, kept);
    }
    return copy ?? value;
  }

  /**
   * The hidden field that a request's parameters name, if any. Whoever may filter or sort by a field can work out
   * its values. A composite has no `operation`, and may pass a parameter on to anything.
   */
  fieldNamedBy(
    search: string,
    operation: FederatedOperation | undefined,
    hidden: Hidden,
  ): string | undefined {
    const named =
      search === '' && operation
        ? this.#namedByPath(operation).find(({ entry }) => hidden.has(entry))
        : this.fields.find((field) => hidden.has(field.entry) && this.#isNamed(field, search, operation));
    return named?.property;
  }

  /** Most joins have no query, so this is worked out once. */
  #namedByPath(operation: FederatedOperation): readonly PrivateField[] {
    const named =
      this.#inPaths.get(operation) ?? this.fields.filter((it) => this.#isNamed(it, '', operation));
    this.#inPaths.set(operation, named);
    return named;
  }

  #isNamed(field: PrivateField, search: string, operation: FederatedOperation | undefined): boolean {
    const { property, noun, namesakes } = field;
    // Some servers also split a query at semicolons.
    const readings = search.includes(';') ? `${search}&${search.replaceAll(';', '&')}` : search;
    const inQuery = [...new URLSearchParams(readings)].filter((it) => mentions(it.join(' '), property));
    const inPath = (operation?.path.match(/(?<=\{)[^{}]*(?=\})/g) ?? []).filter((it) =>
      mentions(it, property),
    );
    if (inQuery.length + inPath.length === 0) return false;
    const exposures = operation?.declarations.map((it) => this.exposureOf(operation, it.endpoint)) ?? [];
    const isNear =
      !operation || isAtOrBelow(field, operation.path) || exposures.some((it) => it.held.includes(field));
    const others = new Set(exposures.flatMap(({ root }) => publicNamesAt(root, field)));
    if (isNear && inPath.some((name) => mentions(name, property, others))) return true;
    return inQuery.some(([name, value]) => {
      const text = `${name} ${value}`;
      if ((others.has(name) && !TAKES_NAMES.test(name)) || !mentions(text, property, others)) return false;
      // Away from the thing, it takes a further sign that the field is meant and not a namesake.
      const isUnique = namesakes.length === 0 && mentions(name, property);
      return isNear || isUnique || name.includes('.') || mentions(text, noun);
    });
  }

  #rulesAt(place: Place): Rules {
    const known = this.#rules.get(place);
    if (known) return known;
    const { properties, others } = place;
    const removers = new Map<string, string[]>();
    for (const { property } of this.fields) {
      const alike = this.fields.filter((it) => it.property === property);
      const own = alike.filter((field) => covers(field, place));
      const entries = (own.length > 0 || properties.has(property) ? own : alike).map(({ entry }) => entry);
      removers.set(property, entries);
    }
    const rules = { removers, properties, others };
    this.#rules.set(place, rules);
    return rules;
  }
}

/** The properties of a result and of its rows, less the field wherever it stands among them. */
function publicNamesAt(root: Place, field: PrivateField): string[] {
  const isThing = root.properties.has('id') || root.properties.has(field.property);
  const places = isThing ? [root] : [root, ...root.properties.values()];
  const isPrivate = places.some((place) => covers(field, place));
  return places
    .flatMap(({ properties }) => [...properties.keys()])
    .filter((name) => name !== field.property || !isPrivate);
}
