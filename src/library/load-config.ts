import { readConfig } from '../config/read.js';
import type { Config } from '../config/schema.js';

/**
 * Reads a YAML or JSON config file as the command does, or throws a ConfigError with every problem.
 * Names of strategies are left for `createGateway` to check, since only it knows the custom ones.
 */
export async function loadConfig(path: string): Promise<Config> {
  if (typeof path !== 'string') throw new TypeError('loadConfig takes the path of a file.');
  return (await readConfig(path, { strategies: 'any' })).config;
}
