import type { Log } from '../observe/log.js';
import type { Store } from './store.js';

export function openStore(location: string, _log: Log): Promise<Store> {
  if (location !== 'memory') throw new Error('the Redis store is not available yet');
  return Promise.resolve({ close: () => Promise.resolve() });
}
