import { LRUCache } from 'lru-cache';
import type { Count } from './store.js';

const MAX_BYTES = 16 * 2 ** 20;
const BYTES_PER_WINDOW = 128;

interface Window {
  count: number;
  endsAt: number;
}

/** Fixed-window counters in this process. Past MAX_BYTES, the least recently used one is dropped. */
export class Counters {
  readonly #windows = new LRUCache<string, Window>({
    maxSize: MAX_BYTES,
    sizeCalculation: (_window, key) => BYTES_PER_WINDOW + key.length,
  });

  get isEmpty(): boolean {
    return this.#windows.size === 0;
  }

  peek(key: string): number {
    return this.#current(key)?.count ?? 0;
  }

  count(key: string, windowMs: number): Count {
    const now = Date.now();
    const window = this.#current(key) ?? { count: 0, endsAt: now + windowMs };
    if (++window.count === 1) this.#windows.set(key, window);
    return { count: window.count, resetInMs: window.endsAt - now };
  }

  uncount(key: string): void {
    const window = this.#current(key);
    if (window && --window.count === 0) this.#windows.delete(key);
  }

  #current(key: string): Window | undefined {
    const window = this.#windows.get(key);
    if (!window || window.endsAt > Date.now()) return window;
    this.#windows.delete(key);
    return undefined;
  }
}
