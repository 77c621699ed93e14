import { reachableFrom, referencesIn } from '../references.js';
import { flattenSchema, type Lookup } from '../resolve.js';
import { typesOf } from '../shape.js';
import type { Schema } from '../types.js';
import { transform } from '../walk.js';

const fragile =
  /^(maxItems|uniqueItems|prefixItems|maxContains|maxProperties|dependentSchemas|not|if|then|else)$/;

/** Whether two values can each satisfy a keyword while their deep merge doesn't. */
export function brokenByMerging(keyword: string): boolean {
  return fragile.test(keyword);
}

/** Whether a deep merge of values that fit a schema always fits it too. */
export function survivesMerging(schema: Schema, lookup: Lookup): boolean {
  const referred = [...reachableFrom(referencesIn(schema, 'schema'), lookup)].map((ref) => lookup(ref) ?? {});
  const merges = (choice: Schema): boolean =>
    /object|array/.test(typesOf(flattenSchema(choice, lookup)).join());
  let survives = true;
  transform([schema, ...referred], 'schema[]', (node: Schema) => {
    // Two objects that fit different choices may merge into one that fits neither, or both.
    const mixesChoices = (node.anyOf ?? node.oneOf ?? []).filter(merges).length > 1;
    if (mixesChoices || Object.keys(node).some(brokenByMerging)) survives = false;
    return node;
  });
  return survives;
}
