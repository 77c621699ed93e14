import type { RouteSettings } from '../config/schema/route.js';

/** Computes a value from all routes once per config. Computing it for each route would take quadratic time. */
export function perConfig<Fact extends object | number>(
  find: (routes: readonly RouteSettings[]) => Fact,
): (routes: readonly RouteSettings[]) => Fact {
  const facts = new WeakMap<readonly RouteSettings[], Fact>();
  return (routes) => {
    const fact = facts.get(routes) ?? find(routes);
    facts.set(routes, fact);
    return fact;
  };
}
