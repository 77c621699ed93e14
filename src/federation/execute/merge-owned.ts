import { mergeValues, type MergeRules } from '../../aggregate/merge.js';
import { isEqual, isJsonObject, ownValue, setValue, type Json, type JsonObject } from '../../json/value.js';
import { keyOf, type FederatedSchema } from '../model/schema.js';
import type { Shape } from '../model/shapes.js';
import { keyText } from '../model/source.js';

/** A service's value for a place. It has a shape if the service declares that place. */
export interface Offer<Value extends Json = Json> {
  readonly value: Value;
  readonly shape: Shape | undefined;
}

export interface OwnedMergeRules extends MergeRules {
  schema: FederatedSchema;
  /** Called for each merged object, with the objects that it was made of. */
  onMerged?: (merged: JsonObject, objects: JsonObject[]) => void;
}

/** Like `mergeValues`, but who declares a property wins it, and arrays of a keyed schema merge item by item. */
export function mergeOwned(offers: readonly Offer[], rules: OwnedMergeRules, place = ''): Json {
  const present = offers.filter(({ value }) => value !== null);
  if (present.length < 2) return present[0]?.value ?? null;
  const declared = present.filter(({ shape }) => shape);
  if (declared.length > 0 && present.every(isObjectOffer)) return mergeProperties(present, rules, place);
  // A service that declares a property wins it. At the top there is no property, so every service's value counts.
  if (place !== '' && declared.length > 0 && declared.length < present.length) {
    return mergeOwned(declared, rules, place);
  }
  const key = declared.map(({ shape }) => keyOf(rules.schema, shape)).find(Boolean);
  if (key !== undefined && present.every(isArrayOffer)) {
    const hasKeys = present.some(({ value }) => value.some((item) => keyIn(item, key) !== undefined));
    if (hasKeys) return mergeItems(present, key, rules, place);
  }
  const values = present.map(({ value }) => value);
  return mergeValues(values, rules, place);
}

function isObjectOffer(offer: Offer): offer is Offer<JsonObject> {
  return isJsonObject(offer.value);
}

function isArrayOffer(offer: Offer): offer is Offer<Json[]> {
  return Array.isArray(offer.value);
}

export function keyIn(item: Json, key: string): string | undefined {
  return isJsonObject(item) ? keyText(ownValue(item, key)) : undefined;
}

function mergeProperties(offers: Offer<JsonObject>[], rules: OwnedMergeRules, place: string): JsonObject {
  const merged: JsonObject = {};
  for (const { value: object } of offers) {
    for (const name of Object.keys(object)) {
      if (Object.hasOwn(merged, name)) continue;
      const rivals = offers.map(({ value, shape }) => ({
        value: ownValue(value, name) ?? null,
        shape: shape?.properties.get(name),
      }));
      setValue(merged, name, mergeOwned(rivals, rules, `${place}.${name}`));
    }
  }
  rules.onMerged?.(
    merged,
    offers.map(({ value }) => value),
  );
  return merged;
}

/** Items keep the order in which they first come. A key that one array repeats stays repeated. */
function mergeItems(offers: Offer<Json[]>[], key: string, rules: OwnedMergeRules, place: string): Json[] {
  const slots: Offer[][] = [];
  const slotsByKey = new Map<string, Offer[][]>();
  for (const [index, { value: items, shape }] of offers.entries()) {
    const isRepeat = offers.slice(0, index).some(({ value }) => isEqual(value, items));
    const counts = new Map<string, number>();
    for (const value of items) {
      const id = keyIn(value, key);
      if (id === undefined) {
        if (!isRepeat) slots.push([{ value, shape }]);
        continue;
      }
      const count = counts.get(id) ?? 0;
      const same = slotsByKey.get(id) ?? [];
      if (count === same.length) slots.push((same[count] = []));
      same[count]?.push({ value, shape });
      counts.set(id, count + 1);
      slotsByKey.set(id, same);
    }
  }
  return slots.map((slot) => mergeOwned(slot, rules, place));
}
