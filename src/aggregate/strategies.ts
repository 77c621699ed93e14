import { stringifyJson } from '../json/text.js';
import { mergeValues, type MergeRules } from './merge.js';
import { isGood, type FailurePolicy, type Part } from './part.js';

/** A way to make one body out of the parts. */
export interface Strategy {
  /** Parts are parsed, and one that is not JSON has failed. */
  needsJson: boolean;
  defaultPolicy: FailurePolicy;
  /** Gives JSON text. The parts are in config order. */
  combine(parts: readonly Part[], rules: MergeRules): string | Promise<string>;
}

// JSON is spliced in as it came: that is faster than writing it again, and no digit can change.
function asJson({ text, isJson }: Part): string {
  if (text === '') return 'null';
  return isJson ? text : JSON.stringify(text);
}

function keyedEntry(part: Part): string {
  if (isGood(part)) return asJson(part);
  const { error, text, status } = part;
  return JSON.stringify(error === undefined ? { error_from_endpoint: text, status_code: status } : { error });
}

const keyed: Strategy = {
  needsJson: false,
  defaultPolicy: 'worst',
  combine: (parts) =>
    `{${parts.map((part) => `${JSON.stringify(part.endpoint.identifier)}:${keyedEntry(part)}`).join(',')}}`,
};

const list: Strategy = {
  needsJson: false,
  defaultPolicy: 'partial',
  combine: (parts) => `[${parts.filter(isGood).map(asJson).join(',')}]`,
};

export const merge: Strategy = {
  needsJson: true,
  defaultPolicy: 'partial',
  combine: (parts, rules) =>
    stringifyJson(
      mergeValues(
        parts.map(({ value = null }) => value),
        rules,
      ),
    ),
};

export const BUILT_IN_STRATEGIES: ReadonlyMap<string, Strategy> = new Map(
  Object.entries({ keyed, merge, list }),
);
