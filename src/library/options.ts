import { z } from 'zod';
import { BUILT_IN_STRATEGIES } from '../aggregate/strategies.js';
import { ConfigError, describeProblems, type Problem } from '../config/problems.js';
import { tidy } from '../config/tidy.js';
import type { GatewayOptions } from './api.js';

const callback = z.custom((value) => typeof value === 'function', 'must be a function');
const callbacks = z.record(z.string(), callback);

const optionsSchema = z.strictObject({
  logTo: z
    .custom(
      (value) => typeof (value as { write?: unknown }).write === 'function',
      'must have a write method, as a stream does',
    )
    .optional(),
  strategies: callbacks.optional(),
  federation: z
    .strictObject({ merger: callback, planner: callback, executor: callback })
    .partial()
    .optional(),
  jsonrpc: z.strictObject({ hook: callback, methods: callbacks }).partial().optional(),
});

/** Throws a ConfigError with every problem, worded like those of a config. */
export function checkOptions(input: unknown): GatewayOptions {
  const problems: Problem[] = [];
  const options = (tidy(optionsSchema, input, ['options'], { folder: '.', problems }) ??
    {}) as GatewayOptions;
  for (const { path, message } of optionsSchema.safeParse(options).error?.issues ?? []) {
    problems.push({ path: ['options', ...path], message });
  }
  const taken = new Set(BUILT_IN_STRATEGIES.keys());
  for (const name of Object.keys(options.strategies ?? {})) {
    const path = ['options', 'strategies', name];
    if (!/^[\w.-]{1,64}$/.test(name)) {
      problems.push({ path, message: 'must be a name of up to 64 letters, digits, _, . or -' });
    } else if (taken.has(name.toLowerCase())) {
      problems.push({ path, message: 'is the name of another strategy' });
    }
    taken.add(name.toLowerCase());
  }
  if (problems.length > 0) throw new ConfigError(describeProblems(problems));
  return options;
}
