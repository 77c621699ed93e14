import { isGeneratedName } from '../openapi/align/identity.js';
import { componentName, listed } from '../openapi/names.js';
import { operationsIn, successStatuses, withoutParameterNames } from '../openapi/operations.js';
import {
  createPlaceReader,
  placesBelow,
  requestSchemas,
  responseSchemas,
  type Place,
} from '../openapi/places.js';
import { componentRef } from '../openapi/references.js';
import { lookupIn, referencedName, type Lookup } from '../openapi/resolve.js';
import type { MergedApi, OpenApiDocument, Schema } from '../openapi/types.js';
import { fold, isNamedAfter, nounOf, withoutSuffix, wordsOf } from '../openapi/words.js';

/** An entry of `private_fields`, and where the documents have its thing. */
export interface PrivateField {
  /** As the config writes it, such as `Passenger.email`. */
  readonly entry: string;
  readonly property: string;
  /** The thing's name, folded and in the singular. */
  readonly noun: string;
  /** The schemas that describe the thing. Empty if the entry matches nothing. */
  readonly schemas: ReadonlySet<Schema>;
  /** The thing's paths, each as `collectionOf` gives it. */
  readonly collections: ReadonlySet<string>;
  /** The other schemas in responses that have a property of this name. */
  readonly namesakes: readonly string[];
}

/** A place in the documents, and a name by which a person finds it. */
interface Site {
  readonly place: Place;
  readonly label: string;
  /** The property that holds it, or the last fixed segment of its path. */
  readonly word: string;
}

/** The body of a request or of a success. */
interface Body extends Site {
  readonly collection: string;
  readonly use: 'read' | 'result' | 'request';
}

const ENVELOPE =
  /^(?:data|attributes|items?|results?|content|records?|rows|values?|list|docs|entries|elements|edges|nodes?|_embedded)$/i;
const MAX_ENVELOPES = 3;
const MAX_NAMESAKES_SHOWN = 10;

/** `/passengers` for that path and for `/passengers/{id}`. */
export function collectionOf(path: string): string {
  return withoutParameterNames(path).replace(/(?:\/\{\})?(?:\.json)?\/?$/, '');
}

/** Whether the field's thing may stand at this place. An entry that matches nothing covers every place. */
export function covers({ schemas }: PrivateField, place: Place): boolean {
  if (schemas.size === 0) return true;
  for (const part of place.parts) if (schemas.has(part)) return true;
  return false;
}

/** Finds the schemas that each entry covers, in the merged document and in each service's own. */
export function findPrivateFields(api: MergedApi, entries: readonly string[]): PrivateField[] {
  if (entries.length === 0) return [];
  const atlas = new Atlas(api);
  return entries.map((entry) => atlas.find(entry));
}

export function warningsOf(fields: readonly PrivateField[]): string[] {
  return fields.flatMap(({ entry, property, schemas, namesakes }) => {
    if (schemas.size === 0 || namesakes.length === 0) return [];
    const more = namesakes.length - MAX_NAMESAKES_SHOWN;
    const names = listed([...namesakes.slice(0, MAX_NAMESAKES_SHOWN), ...(more > 0 ? [`${more} more`] : [])]);
    return `aggregation.private_fields: ${entry} does not cover the ${property} in ${names}; if that is private too, add an entry for it`;
  });
}

/** Every place in an API's requests and responses. */
class Atlas {
  readonly #api: MergedApi;
  readonly #named: [name: string, place: Place][] = [];
  readonly #bodies: Body[] = [];
  /** The places in responses, including nested ones. */
  readonly #sites: Site[];
  readonly #lookups = new Map<Place, Lookup>();

  constructor(api: MergedApi) {
    this.#api = api;
    for (const document of [api.document, ...api.services.values()]) this.#add(document);
    this.#sites = this.#bodies.filter(({ use }) => use !== 'request');
    const seen = new Set(this.#sites.map(({ place }) => place));
    for (const site of this.#sites) {
      const holder = nameOf(site.place) ?? site.label;
      for (const [word, place] of [...site.place.properties, [site.word, site.place.others] as const]) {
        if (!seen.has(place)) this.#sites.push({ place, label: `${holder}.${word}`, word });
        seen.add(place);
      }
    }
  }

  find(entry: string): PrivateField {
    const dot = entry.lastIndexOf('.');
    const [thing, property] = [entry.slice(0, dot), entry.slice(dot + 1)];
    const noun = nounOf([withoutSuffix(thing.split(/[./]/).findLast((it) => /^[^{]/.test(it)) ?? thing)]);
    const has = ({ properties }: Place): boolean => properties.has(property);
    const isCalled = (word: string): boolean => nounOf(wordsOf(word)) === noun;
    const schemas = new Set<Schema>();
    const collections = new Set<string>();
    const names = new Set<string>();
    const isCovered = (place: Place): boolean => [...place.parts].some((part) => schemas.has(part));
    const cover = (place: Place): void => {
      for (const { schema, name } of this.#subjectsOf(place)) {
        schemas.add(schema);
        if (name === undefined || names.has(name)) continue;
        names.add(name);
        // Each service has its own definition of a name, and the merged document has another.
        for (const [other, same] of this.#named) if (other === name) cover(same);
      }
    };

    /** The places in a body that hold its subject: the body itself, and those in its envelopes. */
    const within = (place: Place, isLoose: boolean, depth = 0): Place[] => {
      const below = depth === MAX_ENVELOPES ? [] : [...place.properties];
      const isWrapper =
        isLoose && !has(place) && !below.some(([name, it]) => /^_?id$/i.test(name) || isCovered(it));
      const inner = below.filter(
        ([name, it]) =>
          isWrapper || isCalled(name) || (ENVELOPE.test(name) && (!isCovered(place) || !nameOf(it))),
      );
      return [place, ...inner.flatMap(([, it]) => within(it, isLoose, depth + 1))];
    };
    const inlineAtItsPaths = this.#bodies
      .filter(({ word, use }) => use !== 'request' && isCalled(word))
      .flatMap(({ place }) => within(place, false))
      .filter((place) => has(place) && !nameOf(place));

    const byName = this.#named.filter(([name]) => this.#isSpelling(name, thing)).map(([, place]) => place);
    const byLabel = this.#sites.filter(({ label }) => label === thing).map(({ place }) => place);
    const isNoun = byName.length === 0 && nounOf([fold(thing)]) === noun;
    const seeds = [
      ...byName,
      ...byLabel.flatMap((it) => within(it, false)),
      ...(isNoun ? inlineAtItsPaths : []),
    ];
    if (!seeds.some(has)) return { entry, property, noun, schemas, collections, namesakes: [] };
    for (const place of [...byName, ...seeds.filter(has), ...inlineAtItsPaths]) cover(place);

    for (const { place, use, collection } of this.#bodies)
      if (use === 'read' && within(place, false).some(isCovered)) collections.add(collection);
    const own = this.#bodies.filter(({ collection }) => collections.has(collection));
    for (const place of own.flatMap((it) => within(it.place, it.use !== 'request')).filter(has)) cover(place);

    // A generator that inlines its schemas repeats the thing wherever it is nested.
    const outline = ({ properties }: Place): string => [...properties.keys()].sort().join();
    const holders = this.#sites.filter(({ place }) => has(place));
    const outlines = new Set(holders.filter((it) => isCovered(it.place)).map((it) => outline(it.place)));
    for (const { place, word } of holders)
      if (!nameOf(place) && (isCalled(word) || outlines.has(outline(place)))) cover(place);

    const others = holders.filter(({ place }) => !isCovered(place));
    const namesakes = [...new Set(others.map(({ place, label }) => nameOf(place) ?? label))].sort();
    return { entry, property, noun, schemas, collections, namesakes };
  }

  #add(document: OpenApiDocument): void {
    const lookup = lookupIn(document, this.#api.document);
    const read = createPlaceReader(lookup);
    const roots: Place[] = [];
    for (const name of Object.keys(document.components.schemas ?? {})) {
      const place = read([{ $ref: componentRef('schemas', name) }]);
      this.#named.push([name, place]);
      roots.push(place);
    }
    for (const { method, path, operation } of operationsIn(document)) {
      const collection = collectionOf(path);
      const word = collection.split('/').at(-1) ?? '';
      const add = (use: Body['use'], schemas: Schema[]): void => {
        for (const place of schemas.map((schema) => read([schema]))) {
          this.#bodies.push({ place, label: path, word, collection, use });
          roots.push(place);
        }
      };
      const statuses = successStatuses(operation.responses ?? {});
      add(method === 'get' ? 'read' : 'result', responseSchemas(operation, statuses, lookup));
      add('request', requestSchemas(operation, lookup));
    }
    for (const place of placesBelow(roots)) this.#lookups.set(place, lookup);
  }

  /** Whether a schema's name is the thing's, perhaps as merging or publishing has changed it. */
  #isSpelling(name: string, thing: string): boolean {
    const spellings = [thing, ...[...this.#api.services.keys()].map((it) => `${componentName(it)}_${thing}`)];
    return [name, name.replace(/(?:Stub|Input)$/, '')].some(
      (bare) => spellings.includes(bare) || (/^\p{Ll}+$/u.test(thing) && isNamedAfter(bare, thing)),
    );
  }

  /**
   * The schemas that a place is about, behind the references, lists and choices that wrap them. What they inherit
   * by `allOf` is left out: a passenger's base may be a pilot's too.
   */
  #subjectsOf(place: Place): { schema: Schema; name?: string }[] {
    const lookup = this.#lookups.get(place) ?? lookupIn(this.#api.document);
    const reached = new Map<Schema, string | undefined>(place.schemas.map((it) => [it, undefined]));
    for (const [{ $ref, properties, items, allOf = [], anyOf = [], oneOf = [] }] of reached) {
      if (properties) continue;
      const target = $ref === undefined ? undefined : lookup($ref);
      if (target) reached.set(target, referencedName($ref ?? ''));
      for (const inner of [
        ...(items ? [items] : []),
        ...anyOf,
        ...oneOf,
        ...(allOf.length === 1 ? allOf : []),
      ])
        if (!reached.has(inner)) reached.set(inner, undefined);
    }
    return [...reached].map(([schema, name]) => ({ schema, name }));
  }
}

/** The name of the schema at a place, unless it is a generated one such as `def-0`. */
function nameOf({ names: [name] }: Place): string | undefined {
  return name === undefined || isGeneratedName(name.replace(/^.*_(?=def-)/, '')) ? undefined : name;
}
