import type { KeyPath, Problem } from '../problems.js';
import type { Config } from '../schema/config.js';

/** A config that may lack anything: these checks also run on a faulty one, so that all problems come at once. */
type Draft<Value> = Value extends (infer Item)[]
  ? (Draft<Item> | undefined)[]
  : Value extends (...parameters: never[]) => unknown
    ? Value
    : Value extends object
      ? { [Key in keyof Value]?: Draft<Value[Key]> }
      : Value;

export type ConfigDraft = Draft<Config>;
export type Route = Draft<Config['routes'][number]>;
export type Auth = NonNullable<Route['auth']>;
export type Problems = Generator<Problem>;

/** The strategies and authenticators that a config may name. */
export type ExtensionNames = Record<'strategies' | 'authenticators', readonly string[]>;

export function* attempt(path: KeyPath, action: () => unknown): Problems {
  try {
    action();
  } catch (error) {
    yield { path, message: (error as Error).message };
  }
}

export function* checkUnique<Key extends string>(
  items: (Partial<Record<Key, string>> | undefined)[],
  key: Key,
  path: KeyPath,
): Problems {
  const seen = new Set<string>();
  for (const [index, item] of items.entries()) {
    const value = item?.[key];
    if (value === undefined) continue;
    if (seen.has(value)) yield { path: [...path, index, key], message: `"${value}" is used twice` };
    seen.add(value);
  }
}
