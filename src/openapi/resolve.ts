import {
  combineRecords,
  distinct,
  firstWins,
  isFields,
  unlessEmpty,
  withoutUndefined,
  type Several,
} from './fields.js';
import { limits } from './limits.js';
import { keysOf, valueAt } from './pointer.js';
import type { Fields, OpenApiDocument, Reference, Schema } from './types.js';

/** Gives what a `$ref` points at, one step only. */
export type Lookup = (ref: string) => Fields | undefined;

/** Looks in each document in turn: `lookupIn(view, merged)` prefers what a service itself declares. */
export function lookupIn(...documents: OpenApiDocument[]): Lookup {
  return (ref) => {
    const keys = keysOf(ref);
    return documents.map((document) => valueAt(document, keys)).find(isFields);
  };
}

/** The name of the component that a `$ref` points at. */
export function referencedName(ref: string): string {
  return keysOf(ref).at(-1) ?? '';
}

/** Follows references to a parameter, response or the like. `undefined` if they lead nowhere, or in a circle. */
export function resolve<T extends Fields>(value: T | Reference | undefined, lookup: Lookup): T | undefined {
  let current: Fields | undefined = value;
  for (let hops = 0; typeof current?.$ref === 'string'; hops++) {
    if (hops === limits.depth) return undefined;
    current = lookup(current.$ref);
  }
  return current as T | undefined;
}

/**
 * Folds a schema's `$ref` and `allOf` into one level. Properties and `required` add up; for other
 * keywords the nearest wins. Nested schemas keep their references.
 */
export function flattenSchema(schema: Schema, lookup: Lookup): Schema {
  if (schema.$ref === undefined && !schema.allOf) return schema;
  // A set visits what is added during the loop, and each part once, so cycles end.
  const reached = new Set([schema]);
  for (const { $ref, allOf = [] } of reached) {
    const target = $ref === undefined ? undefined : lookup($ref);
    if (target) reached.add(target);
    for (const part of allOf) reached.add(part);
  }
  const parts = [...reached];
  const properties = combineRecords(
    parts.map((part) => part.properties),
    intersection,
  );
  return withoutUndefined({
    ...firstWins(parts),
    $ref: undefined,
    allOf: undefined,
    properties: unlessEmpty(properties),
    required: unlessEmpty(distinct(parts.flatMap((part) => part.required ?? []))),
  });
}

/** Nested `allOf`s are unwrapped, or flattening a recursive schema again and again would grow without end. */
function intersection(schemas: Several<Schema>): Schema {
  if (distinct(schemas).length === 1) return schemas[0];
  const parts = schemas.flatMap((part) =>
    part.allOf && Object.keys(part).length === 1 ? part.allOf : [part],
  );
  return { allOf: distinct(parts) };
}
