import { isDeepStrictEqual } from 'node:util';
import {
  combineRecords,
  distinct,
  group,
  isExtension,
  isFields,
  own,
  unlessEmpty,
  withoutUndefined,
} from '../fields.js';
import { flattenSchema, type Lookup } from '../resolve.js';
import { distinctShapes, isAnnotation, typesOf, variantsOf } from '../shape.js';
import type { Schema } from '../types.js';
import { brokenByMerging, mergeSafetyCheck } from './merge-safety.js';

// Differently named schemas are united in place, and a web of them could unfold without end.
// Past these bounds the result is `{}`, which accepts any value.
const maxDepth = 12;
const maxCharacters = 200_000;

/**
 * Builds a schema that accepts whatever any of the given ones accepts, and for `'merged'` also any
 * deep merge of such values. One value may be all there is, as when a service is down, so a
 * property is required only if all require it.
 */
export class SchemaUnion {
  readonly #lookup: Lookup;
  readonly #mergesValues: boolean;
  readonly #survivesMerging: (schema: Schema) => boolean;
  readonly #underWay = new Set<string>();
  #characters = 0;

  constructor(lookup: Lookup, values: 'separate' | 'merged') {
    this.#lookup = lookup;
    this.#mergesValues = values === 'merged';
    this.#survivesMerging = mergeSafetyCheck(lookup);
  }

  of(schemas: Schema[]): Schema {
    const same = this.#soleSchema(schemas);
    if (same) return same;
    if (this.#characters > maxCharacters) return {};
    const variants = atMostTwice(schemas.flatMap((schema) => variantsOf(schema, this.#lookup)));
    const families = group(variants.map((variant): [string, Schema] => [this.#familyOf(variant), variant]));
    const anyOf = [...families.values()].map((family) => this.#soleSchema(family) ?? this.#blend(family));
    return anyOf.length > 1 ? { anyOf } : (anyOf[0] ?? {});
  }

  #soleSchema(schemas: Schema[]): Schema | undefined {
    const [first, ...others] = distinctShapes(schemas, 'schema');
    if (!first || others.length > 0) return undefined;
    return schemas.length === 1 || !this.#mergesValues || this.#survivesMerging(first) ? first : undefined;
  }

  /** Only values of one type merge with each other; otherwise one replaces the other. */
  #familyOf(schema: Schema): string {
    return typesOf(flattenSchema(schema, this.#lookup)).join().replace('integer', 'number');
  }

  #blend(family: Schema[]): Schema {
    const id = JSON.stringify(family);
    if (this.#underWay.has(id) || this.#underWay.size > maxDepth) return {};
    this.#characters += id.length;
    this.#underWay.add(id);
    const flat = family.map((schema) => flattenSchema(schema, this.#lookup));
    const blended = withoutUndefined({
      ...this.#commonKeywords(flat),
      type: unitedType(flat),
      enum: ifAll(
        flat,
        (schema) => ('const' in schema ? [schema.const] : schema.enum),
        (all) => distinct(all.flat()),
      ),
      ...this.#objectKeywords(flat),
      items: ifAll(
        flat,
        (schema) => (schema.prefixItems ? undefined : schema.items),
        (all) => this.of(all),
      ),
    });
    this.#underWay.delete(id);
    return blended;
  }

  #commonKeywords(schemas: Schema[]): Schema {
    return combineRecords(schemas, ([first, ...others], keyword) => {
      if (isAnnotation(keyword) || isExtension(keyword)) return first;
      if (/^(anyOf|oneOf|unevaluated.*)$/.test(keyword)) return undefined;
      if (this.#mergesValues && brokenByMerging(keyword)) return undefined;
      const isShared =
        others.length === schemas.length - 1 && others.every((it) => isDeepStrictEqual(it, first));
      return isShared ? first : undefined;
    });
  }

  #objectKeywords(schemas: Schema[]): Schema {
    const properties = combineRecords(
      schemas.map((schema) => schema.properties),
      (declared, name) => {
        // Where a schema describes a map, it speaks for every property that it doesn't name.
        const maps = schemas.filter((schema) => !own(schema.properties, name));
        return this.of([...declared, ...maps.map((map) => map.additionalProperties).filter(isFields)]);
      },
    );
    const required = schemas[0]?.required?.filter((name) =>
      schemas.every((it) => it.required?.includes(name)),
    );
    const additionalProperties = ifAll(
      schemas,
      (schema) => (schema.patternProperties ? undefined : schema.additionalProperties),
      (all) => all.includes(true) || (all.some(isFields) && this.of(all.filter(isFields))),
    );
    return { properties: unlessEmpty(properties), required: unlessEmpty(required), additionalProperties };
  }
}

/**
 * Two copies of a schema mean that two such values may be merged, which can break a bound like `maxItems`.
 * Further copies say nothing new, and would multiply in recursive schemas.
 */
function atMostTwice(schemas: Schema[]): Schema[] {
  const copies = group(schemas.map((schema): [string, Schema] => [JSON.stringify(schema), schema]));
  return [...copies.values()].flatMap((same) => same.slice(0, 2));
}

/** Unites a keyword that restricts only if every schema has it. */
function ifAll<T, U>(
  schemas: Schema[],
  read: (schema: Schema) => T | undefined,
  unite: (values: T[]) => U,
): U | undefined {
  const values = schemas.map(read).filter((value) => value !== undefined);
  return values.length === schemas.length ? unite(values) : undefined;
}

function unitedType(schemas: Schema[]): Schema['type'] {
  return ifAll(
    schemas,
    (schema) => schema.type ?? unlessEmpty(typesOf(schema)),
    (all) => {
      const named = distinct(all.flat());
      const types = named.filter((type) => type !== 'integer' || !named.includes('number'));
      return types.length === 1 ? types[0] : types;
    },
  );
}
