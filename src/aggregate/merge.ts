import { isEqual, isJsonObject, ownValue, setValue, type Json, type JsonObject } from '../json/value.js';

export interface MergeRules {
  arrays: 'concat' | 'replace';
  /** Told the place, such as `data.items`, where an object or array met a value of another kind. */
  onClash(place: string): void;
}

/**
 * Merges values that stand at the same place, earliest first. It may change and reuse them.
 * All are seen at once, so that equal arrays stand once even when another lies between them.
 */
export function mergeValues(values: readonly Json[], rules: MergeRules, place = ''): Json {
  const present = values.filter((value) => value !== null);
  const last = present.at(-1) ?? null;
  if (present.length < 2) return last;
  const kind = kindOf(last);
  const alike = present.slice(present.findLastIndex((value) => kindOf(value) !== kind) + 1);
  if (alike.length < present.length) rules.onClash(place.slice(1));
  if (kind === 'object') return mergeObjects(alike as JsonObject[], rules, place);
  if (kind === 'scalar' || rules.arrays === 'replace') return last;
  const distinct = alike.filter(
    (array, index) => alike.findIndex((other) => isEqual(other, array)) === index,
  );
  return ([] as Json[]).concat(...distinct);
}

function kindOf(value: Json): 'object' | 'array' | 'scalar' {
  if (Array.isArray(value)) return 'array';
  return isJsonObject(value) ? 'object' : 'scalar';
}

function mergeObjects([merged = {}, ...others]: JsonObject[], rules: MergeRules, place: string): JsonObject {
  const contested = new Map<string, Json[]>();
  for (const other of others) {
    for (const key of Object.keys(other)) {
      const known = ownValue(merged, key);
      const added = other[key] as Json;
      if (known === undefined) setValue(merged, key, added);
      else if (contested.has(key)) contested.get(key)?.push(added);
      else if (known !== added) contested.set(key, [known, added]);
    }
  }
  for (const [key, values] of contested) setValue(merged, key, mergeValues(values, rules, `${place}.${key}`));
  return merged;
}
