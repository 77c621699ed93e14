import { isJsonObject, ownValue, type Json, type JsonObject } from '../../json/value.js';
import type { Step } from '../plan/plan.js';
import type { OwnedMergeRules } from './merge-owned.js';

/** Remembers which owners sent an entity themselves, so that they are not asked for it again. */
export class Provenance {
  readonly #senders = new Map<JsonObject, readonly string[]>();

  /** Looks through what a service sent for the place that `step` describes. */
  note(value: Json | undefined, step: Step, endpoint: string): void {
    if (Array.isArray(value)) for (const item of value) this.note(item, step, endpoint);
    if (!isJsonObject(value)) return;
    if (step.fetches.some(({ owner }) => owner.endpoint === endpoint) && !isStub(value, step)) {
      this.#senders.set(value, [endpoint]);
    }
    for (const [name, child] of step.children) this.note(ownValue(value, name), child, endpoint);
  }

  /** Rules under which a merged object keeps the senders of those that it is made of. */
  following(rules: OwnedMergeRules): OwnedMergeRules {
    const onMerged = (merged: JsonObject, objects: JsonObject[]): void => {
      const senders = objects.flatMap((object) => this.#senders.get(object) ?? []);
      if (senders.length > 0) this.#senders.set(merged, senders);
    };
    return { ...rules, onMerged };
  }

  /** The fetches that could add something to an entity. */
  fetchesFor(object: JsonObject, step: Step): Step['fetches'] {
    if (isStub(object, step)) return step.fetches;
    const senders = this.#senders.get(object) ?? [];
    return step.fetches.filter(({ owner, wanted }) => {
      const lacking = wanted.filter((name) => !Object.hasOwn(object, name));
      // What an owner leaves out it doesn't have, unless its own schema says that it must.
      return senders.includes(owner.endpoint)
        ? lacking.some((name) => owner.shape.required.includes(name))
        : lacking.length > 0;
    });
  }
}

/** Jackson and Pydantic write null for each property that a stub doesn't set. */
function isStub(object: JsonObject, { entity }: Step): boolean {
  return Object.keys(object).every((name) => name === entity?.key || object[name] === null);
}
