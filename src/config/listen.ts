import { ConfigError } from './problems.js';
import type { ServerSettings } from './schema.js';
import { parseAddress, type Address } from './values.js';

export const NO_ADDRESS = 'is needed, unless the environment variable PORT holds a port';

export function addressFromEnvironment(): Address | undefined {
  return parseAddress(`0.0.0.0:${process.env.PORT?.trim() ?? ''}`);
}

export function listenAddress({ listen }: ServerSettings): Address {
  const address = listen ?? addressFromEnvironment();
  if (!address) throw new ConfigError([`server.listen: ${NO_ADDRESS}`]);
  return address;
}
