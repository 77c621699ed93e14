import { LRUCache } from 'lru-cache';
import type { Verified } from './identity.js';

const MAX_BYTES = 10 * 2 ** 20;
/** With MAX_BYTES, this also bounds the entries, to 10,240. */
const BYTES_PER_ENTRY = 1024;

/** Credentials that were verified, by their text. An entry is never given out past its time. */
export class VerifiedCache<Entry extends Verified = Verified> {
  readonly #entries = new LRUCache<string, Entry>({ maxSize: MAX_BYTES });

  get(credential: string): Entry | undefined {
    const entry = this.#entries.get(credential);
    return entry && entry.until > Date.now() ? entry : undefined;
  }

  /** `textLength` is that of the header which the credential was cut from: a slice keeps all of it alive. */
  set(credential: string, entry: Entry, textLength = credential.length): void {
    const size = BYTES_PER_ENTRY + textLength + 2 * (entry.identity.user.token?.length ?? 0);
    this.#entries.set(credential, entry, { size });
  }
}
