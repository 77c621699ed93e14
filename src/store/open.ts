import { parseRedisLocation, STORE_FORMS } from '../config/redis-location.js';
import type { Log } from '../observe/log.js';
import { createMemoryStore } from './memory.js';
import type { Store } from './store.js';

/** Opens what `server.store` names. A Redis that is down does not stop this. */
export async function openStore(location: string, log: Log): Promise<Store> {
  if (location === 'memory') return createMemoryStore();
  const redis = parseRedisLocation(location);
  if (!redis) throw new Error(`server.store ${STORE_FORMS}`);
  const { openRedisStore } = await import('./redis.js');
  return openRedisStore(redis, log);
}
