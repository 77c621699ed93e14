import { LRUCache } from 'lru-cache';
import type { HeaderMap } from '../../http/exchange.js';
import type { ServiceAddress } from '../address.js';
import { shortened, variantKey } from './keys.js';
import type { Policy } from './policy.js';

/** A kept answer. */
export interface Entry {
  readonly address: ServiceAddress;
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
  readonly policy: Policy;
}

/** Holds an answer or, for one that varies, the names of the headers that lead to the slot which does. */
interface Slot {
  readonly path: string;
  readonly entry?: Entry;
  readonly vary?: readonly string[];
}

/** About what the objects of one slot take, beside their text. */
const BYTES_PER_SLOT = 1024;

/** The kept answers of one route. The least recently used go first. */
export class Store {
  readonly maxEntrySize: number;
  readonly #maxSize: number;
  readonly #slots: LRUCache<string, Slot>;
  readonly #keysByPath = new Map<string, Set<string>>();
  readonly #readers = new Map<Buffer, number>();
  #inTransit = 0;

  constructor(maxSize: number) {
    this.#maxSize = Math.max(1, Math.floor(maxSize));
    this.maxEntrySize = maxSize / 4;
    this.#slots = new LRUCache({
      maxSize: this.#maxSize,
      dispose: ({ path }, key) => {
        const keys = this.#keysByPath.get(path);
        if (keys?.delete(key) && keys.size === 0) this.#keysByPath.delete(path);
      },
    });
  }

  get(key: string, request: HeaderMap): Entry | undefined {
    const slot = this.#slots.get(shortened(key));
    return (slot?.vary ? this.#slots.get(keyOfVariant(key, slot.vary, request)) : slot)?.entry;
  }

  /** The key under which this request's variant is kept, as far as is known. */
  exactKey(key: string, request: HeaderMap): string {
    const vary = this.#slots.peek(shortened(key))?.vary;
    return vary ? keyOfVariant(key, vary, request) : shortened(key);
  }

  set(key: string, request: HeaderMap, path: string, entry: Entry): void {
    const { vary } = entry.policy;
    const size = entry.body.length + Object.entries(entry.headers).join().length;
    if (vary.length === 0) return this.#put(shortened(key), { path, entry }, size);
    this.#put(shortened(key), { path, vary }, vary.join().length);
    this.#put(keyOfVariant(key, vary, request), { path, entry }, size);
  }

  delete(key: string, request: HeaderMap): void {
    this.#slots.delete(this.exactKey(key, request));
  }

  /** Drops what is kept for a path, with any query, for any caller and from any service. */
  deletePath(path: string): void {
    for (const key of this.#keysByPath.get(path) ?? []) this.#slots.delete(key);
  }

  /**
   * Whether a body of this size may be taken in. Bodies on their way from a service or to a slow client stay in
   * memory whatever is evicted, so nothing new is kept while they add up to `max_size`.
   */
  hasRoomFor(bytes: number): boolean {
    return bytes <= this.maxEntrySize && this.#inTransit < this.#maxSize;
  }

  addInTransit(bytes: number): void {
    this.#inTransit += bytes;
  }

  /** Counts a kept body as in transit, once for all its readers, until the result is called. */
  lend(body: Buffer): () => void {
    const count = (change: number): void => {
      const before = this.#readers.get(body) ?? 0;
      if (before === 0 || before + change === 0) this.#inTransit += change * body.length;
      if (before + change === 0) this.#readers.delete(body);
      else this.#readers.set(body, before + change);
    };
    count(1);
    return () => count(-1);
  }

  #put(key: string, slot: Slot, size: number): void {
    this.#slots.set(key, slot, { size: BYTES_PER_SLOT + key.length + slot.path.length + size });
    if (!this.#slots.has(key)) return;
    this.#keysByPath.set(slot.path, (this.#keysByPath.get(slot.path) ?? new Set<string>()).add(key));
  }
}

function keyOfVariant(key: string, vary: readonly string[], request: HeaderMap): string {
  return shortened(`${key}\n\n${variantKey(vary, request)}`);
}
