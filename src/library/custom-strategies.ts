import { isGood, type Part } from '../aggregate/part.js';
import { BUILT_IN_STRATEGIES, type Strategy } from '../aggregate/strategies.js';
import { HttpProblem } from '../http/problem.js';
import { parseJson, stringifyJson } from '../json/text.js';
import type { CustomStrategy, StrategyPart } from './api.js';

/** The built-in strategies and the application's own, by their names in lower case. */
export function strategiesWith(custom: Record<string, CustomStrategy> = {}): ReadonlyMap<string, Strategy> {
  const strategies = new Map(BUILT_IN_STRATEGIES);
  for (const [name, combine] of Object.entries(custom))
    strategies.set(name.toLowerCase(), adapt(name, combine));
  return strategies;
}

function adapt(name: string, combine: CustomStrategy): Strategy {
  return {
    needsJson: false,
    defaultPolicy: 'partial',
    async combine(parts) {
      try {
        return stringifyJson(await combine(parts.map(publicPart)));
      } catch (cause) {
        throw new HttpProblem(500, `The strategy ${name} failed.`, { cause });
      }
    },
  };
}

function publicPart(part: Part): StrategyPart {
  const { endpoint, status, text, error } = part;
  return { identifier: endpoint.identifier, status, ok: isGood(part), body: bodyOf(text), error };
}

function bodyOf(text: string): unknown {
  try {
    return text === '' ? null : parseJson(text);
  } catch {
    return text;
  }
}
