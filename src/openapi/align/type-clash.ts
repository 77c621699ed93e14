import { distinct, own } from '../fields.js';
import { flattenSchema, type Lookup } from '../resolve.js';
import { typesOf, variantsOf } from '../shape.js';
import type { Schema } from '../types.js';

/** A schema, and the document in which its references are looked up. */
export interface Declared {
  schema: Schema;
  lookup: Lookup;
}

// Past this many pairs the rest is taken to agree: uniting it still gives a true, if looser, schema.
const maxComparisons = 10_000;

/** Describes the first place where two schemas want types that no value has at once, if there is one. */
export function findTypeClash(first: Declared, second: Declared, name: string): string | undefined {
  const compared = new Map<string, Set<string>>();
  const pending = [{ one: first.schema, other: second.schema, place: name }];
  for (const { one, other, place } of pending) {
    const left = variantsOf(one, first.lookup).map((variant) => flattenSchema(variant, first.lookup));
    const right = variantsOf(other, second.lookup).map((variant) => flattenSchema(variant, second.lookup));
    const [leftTypes, rightTypes] = [allowedTypes(left), allowedTypes(right)];
    if (leftTypes && rightTypes && !leftTypes.some((type) => rightTypes.some((it) => overlap(type, it)))) {
      return `${place} is ${leftTypes.join(' or ')} in one and ${rightTypes.join(' or ')} in the other`;
    }
    for (const [key, nested, counterpart] of commonParts(soleValue(left), soleValue(right))) {
      // Recursive schemas come back to a pair that has been compared.
      const [id, counterpartId] = [JSON.stringify(nested), JSON.stringify(counterpart)];
      const counterparts = compared.get(id) ?? new Set();
      if (counterparts.has(counterpartId) || pending.length === maxComparisons) continue;
      compared.set(id, counterparts.add(counterpartId));
      pending.push({ one: nested, other: counterpart, place: place + key });
    }
  }
  return undefined;
}

function valued(variants: Schema[]): Schema[] {
  return variants.filter((variant) => variant.type !== 'null');
}

function allowedTypes(variants: Schema[]): string[] | undefined {
  const types = valued(variants).map(typesOf);
  return types.length > 0 && types.every((some) => some.length > 0) ? distinct(types.flat()) : undefined;
}

function overlap(type: string, other: string): boolean {
  return type.replace('integer', 'number') === other.replace('integer', 'number');
}

/** With several real choices there is no telling which of them should be compared. */
function soleValue(variants: Schema[]): Schema {
  const [only = {}, ...others] = valued(variants);
  return others.length === 0 ? only : {};
}

function commonParts(one: Schema, other: Schema): [string, Schema, Schema][] {
  const parts = Object.entries(one.properties ?? {}).flatMap(([name, schema]): [string, Schema, Schema][] => {
    const counterpart = own(other.properties, name);
    return counterpart ? [[`.${name}`, schema, counterpart]] : [];
  });
  return one.items && other.items ? [...parts, ['[]', one.items, other.items]] : parts;
}
