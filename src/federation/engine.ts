import { mergeDocuments } from '../openapi/merge.js';
import type { DocumentSource, MergedApi, MergeOptions } from '../openapi/types.js';
import type { Executor } from './execute/execution.js';
import { executePlan } from './execute/executor.js';
import type { Planner } from './plan/plan.js';
import { planAnswer } from './plan/planner.js';

export type Merger = (sources: DocumentSource[], options: MergeOptions) => MergedApi;

/** Each override gets the standard function as its last argument, and may call it or not. */
export interface EngineOverrides {
  merger?: (sources: DocumentSource[], options: MergeOptions, standard: Merger) => MergedApi;
  planner?: (...parameters: [...Parameters<Planner>, standard: Planner]) => ReturnType<Planner>;
  executor?: (...parameters: [...Parameters<Executor>, standard: Executor]) => ReturnType<Executor>;
}

export interface Engine {
  readonly merger: Merger;
  readonly planner: Planner;
  readonly executor: Executor;
}

export function createEngine({ merger, planner, executor }: EngineOverrides = {}): Engine {
  return {
    merger: merger ? (sources, options) => merger(sources, options, mergeDocuments) : mergeDocuments,
    planner: planner ? (request) => planner(request, planAnswer) : planAnswer,
    executor: executor ? (plan, execution) => executor(plan, execution, executePlan) : executePlan,
  };
}
