import { isDeepStrictEqual } from 'node:util';
import { pick } from './fields.js';
import { flattenSchema, type Lookup } from './resolve.js';
import type { Schema } from './types.js';
import { transform, type Kind } from './walk.js';

const annotation = /^(title|summary|description|examples?|externalDocs|\$comment)$/;

/** Whether a field is only there for the reader. */
export function isAnnotation(field: string): boolean {
  return annotation.test(field);
}

/** Whether two objects say the same, apart from descriptions, examples and the order of `required`. */
export function haveSameShape(first: unknown, second: unknown, kind: Kind): boolean {
  return isDeepStrictEqual(first, second) || isDeepStrictEqual(shapeOf(first, kind), shapeOf(second, kind));
}

export function distinctShapes<T>(values: T[], kind: Kind): T[] {
  return values.filter(
    (value, index) => !values.slice(0, index).some((earlier) => haveSameShape(earlier, value, kind)),
  );
}

function shapeOf(value: unknown, kind: Kind): unknown {
  return transform(value, kind, (node) => {
    const shape: Schema = pick(node, (field) => !isAnnotation(field));
    return Array.isArray(shape.required) ? { ...shape, required: shape.required.toSorted() } : shape;
  });
}

/** The types that a flattened schema allows besides null; empty if it doesn't say. */
export function typesOf(schema: Schema): string[] {
  if (schema.type !== undefined) return [schema.type].flat().filter((type) => type !== 'null');
  if (schema.properties) return ['object'];
  return schema.items ? ['array'] : [];
}

/** A schema's choices (`anyOf`, `oneOf`), each with what they have in common; or just the schema. */
export function variantsOf(schema: Schema, lookup: Lookup, seen = new Set<Schema>()): Schema[] {
  const { anyOf, oneOf, discriminator: _discriminator, ...common } = flattenSchema(schema, lookup);
  const choices = (anyOf ?? oneOf ?? []).filter((choice) => !seen.has(choice));
  if (choices.length === 0) return [schema];
  for (const choice of choices) seen.add(choice);
  const constrains = Object.keys(common).some((keyword) => !isAnnotation(keyword));
  return choices
    .flatMap((choice) => variantsOf(choice, lookup, seen))
    .map((variant) => (constrains ? { allOf: [variant, common] } : variant));
}
