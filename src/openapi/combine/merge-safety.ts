import { closure, referencesIn } from '../references.js';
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

/** Makes a test of whether a deep merge of values that fit a schema always fits it too. */
export function mergeSafetyCheck(lookup: Lookup): (schema: Schema) => boolean {
  const findings = new Map<string, { isFragile: boolean; refs: string[] }>();
  const inspect = (ref: string): { isFragile: boolean; refs: string[] } => {
    let finding = findings.get(ref);
    if (!finding) {
      const schema = lookup(ref) ?? {};
      finding = { isFragile: isFragileItself(schema, lookup), refs: referencesIn(schema, 'schema') };
      findings.set(ref, finding);
    }
    return finding;
  };
  return (schema) => {
    const reached = closure(referencesIn(schema, 'schema'), (ref) => inspect(ref).refs);
    return ![...reached].some((ref) => inspect(ref).isFragile) && !isFragileItself(schema, lookup);
  };
}

function isFragileItself(schema: Schema, lookup: Lookup): boolean {
  const merges = (choice: Schema): boolean =>
    /object|array/.test(typesOf(flattenSchema(choice, lookup)).join());
  let isFragile = false;
  transform(schema, 'schema', (node: Schema) => {
    // Two objects that fit different choices may merge into one that fits neither, or both.
    isFragile ||=
      Object.keys(node).some(brokenByMerging) || (node.anyOf ?? node.oneOf ?? []).filter(merges).length > 1;
    return node;
  });
  return isFragile;
}
