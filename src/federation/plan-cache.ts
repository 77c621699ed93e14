import { LRUCache } from 'lru-cache';
import type { Plan, Planner } from './plan.js';
import type { FederatedSchema } from './schema.js';

const MAX_PLANS = 500;

/** Remembers the latest plans, until the documents change. */
export function withPlanCache(planner: Planner): Planner {
  const plans = new LRUCache<string, Plan>({ max: MAX_PLANS });
  let plannedFor: FederatedSchema | undefined;
  return (request) => {
    const { schema, operation, ...rest } = request;
    if (schema !== plannedFor) plans.clear();
    plannedFor = schema;
    const id = JSON.stringify([operation?.method, operation?.path, rest]);
    const plan = plans.get(id) ?? planner(request);
    plans.set(id, plan);
    return plan;
  };
}
