import type { RouteSettings } from '../config/schema/route.js';

/**
 * Computes a value once from a list that many routes share, such as all routes of a config. Computing it for each route
 * would take quadratic time.
 */
export function perConfig<Fact extends object | number, Item = RouteSettings>(
  find: (list: readonly Item[]) => Fact,
): (list: readonly Item[]) => Fact {
  const facts = new WeakMap<readonly Item[], Fact>();
  return (list) => {
    const fact = facts.get(list) ?? find(list);
    facts.set(list, fact);
    return fact;
  };
}
