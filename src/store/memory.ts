import { LRUCache } from 'lru-cache';
import { Counters } from './counters.js';
import { Logouts } from './logouts.js';
import type { Store } from './store.js';

const MAX_VALUE_BYTES = 32 * 2 ** 20;
const BYTES_PER_ENTRY = 128;

/** The store of one process. It lists logouts, not logins, so that a restart signs nobody out. */
export function createMemoryStore(): Store {
  const counters = new Counters();
  const logouts = new Logouts();
  const values = new LRUCache<string, { value: string; endsAt: number }>({
    maxSize: MAX_VALUE_BYTES,
    sizeCalculation: ({ value }, key) => BYTES_PER_ENTRY + key.length + value.length,
  });

  function read(key: string): string | undefined {
    const entry = values.get(key);
    return entry && entry.endsAt > Date.now() ? entry.value : undefined;
  }

  function write(key: string, value: string, ttlMs: number): void {
    values.set(key, { value, endsAt: Date.now() + ttlMs });
  }

  return {
    isUp: true,
    get: (key) => Promise.resolve(read(key)),
    set: (key, value, ttlMs) => Promise.resolve(write(key, value, ttlMs)),
    claim(key, value, ttlMs) {
      const isFree = read(key) === undefined;
      if (isFree) write(key, value, ttlMs);
      return Promise.resolve(isFree);
    },
    count: (key, windowMs) => Promise.resolve(counters.count(key, windowMs)),
    uncount: (key) => Promise.resolve(counters.uncount(key)),
    startLogin: () => Promise.resolve(),
    endLogin: (login) => Promise.resolve(logouts.add(login)),
    isLive: (login) => !logouts.has(login),
    close: () => Promise.resolve(),
  };
}
