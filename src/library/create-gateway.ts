import { parseConfig } from '../config/parse.js';
import type { Config } from '../config/schema.js';
import type { Gateway, GatewayOptions } from './api.js';
import { assemble } from './assemble.js';
import { checkOptions } from './options.js';

/** Makes a gateway that doesn't listen yet. Throws a ConfigError if either argument is wrong. */
export async function createGateway(config: Config, options?: GatewayOptions): Promise<Gateway> {
  const checked = checkOptions(options);
  const parsed = parseConfig(config, { strategies: Object.keys(checked.strategies ?? {}) });
  return (await assemble(parsed, checked)).gateway;
}
