import type { SessionSpan, Store } from '../../store/store.js';
import { foldAscii } from '../policy/matching.js';
import { Seal } from './seal.js';
import { groupOfUser } from './user-group.js';

/**
 * The longest `session_ttl` and `personal_token_ttl` that a config may have. A group stays ended for this long,
 * because its sessions may have begun under a longer setting than today's, and a reload may bring that one back.
 */
const MAX_LIFETIME_MS = 400 * 86_400_000;
const AT_ONCE = 200;

/** What the store's list says of a session or a personal token. It is a stored format. */
export interface Listing extends SessionSpan {
  kind: 'session' | 'token';
  user: string;
  /** The same for all that one person holds on these routes, also after the provider has renamed them. */
  owner: string;
  route: string;
  ip: string;
  /** What the user has called a token. */
  name?: string;
  /** When a token was made. Its `startedAt` is that of the session which made it. */
  createdAt?: number;
}

/** The sessions and personal tokens of all routes, by their users' names. */
export class Directory {
  readonly #store: Store;
  readonly #seal: Seal;

  constructor(store: Store, keys: readonly string[]) {
    this.#store = store;
    this.#seal = new Seal(keys, '', 'listing');
  }

  add(listing: Listing): Promise<void> {
    return this.#store.startSession(listing, this.#seal.seal(listing));
  }

  /** Stores the user's name for each group, since a back-channel logout token does not hold the name. */
  async name(groups: readonly string[], username: string, ttlMs: number): Promise<void> {
    await Promise.all(
      groups.map((group) => this.#store.set(`name:${group}`, this.#seal.seal(username), ttlMs)),
    );
  }

  async nameOf(groups: readonly string[]): Promise<string | undefined> {
    const sealed = await Promise.all(groups.map((group) => this.#store.get(`name:${group}`)));
    return sealed.map((text = '') => this.#seal.open(text) as string | undefined).find(Boolean);
  }

  /** Oldest first. `unnamed` counts those of an earlier release or of another `session_key`. */
  async list(): Promise<{ listings: Listing[]; unnamed: number }> {
    const all = await this.#store.listSessions();
    const named = all.flatMap(({ label = '' }) => (this.#seal.open(label) as Listing | undefined) ?? []);
    const listings: Listing[] = [];
    for (let start = 0; start < named.length; start += AT_ONCE) {
      const some = named.slice(start, start + AT_ONCE);
      const areLive = await Promise.all(some.map(async (it) => this.#store.isLive(it)));
      listings.push(...some.filter((_listing, index) => areLive[index]));
    }
    return {
      listings: listings.toSorted((a, b) => (a.createdAt ?? a.startedAt) - (b.createdAt ?? b.startedAt)),
      unnamed: all.length - named.length,
    };
  }

  endGroup(name: string): Promise<void> {
    return this.#store.endGroup(name, MAX_LIFETIME_MS);
  }

  /** Ends all that a user holds, and gives what was listed of it. Like `deny`, it ignores the case of ASCII letters. */
  async endUser(username: string): Promise<Listing[]> {
    const { listings } = await this.list();
    const matching = listings.filter(({ user }) => foldAscii(user) === foldAscii(username));
    // A group also reaches sessions that are not listed by name, and those that have started since the list was read.
    for (const name of new Set([username, ...matching.map(({ user }) => user)]))
      await this.endGroup(groupOfUser(name));
    const owners = new Set(matching.map(({ owner }) => owner));
    const held = listings.filter(({ owner }) => owners.has(owner));
    // Each is also ended by its id, which works even if a replica's clock is ahead or Redis evicts the group's key.
    for (const listing of held) await this.#store.endSession(listing);
    return held;
  }
}
