import type { Store } from '../../store/store.js';
import { ownerOf, type Account } from './account.js';
import { Seal } from './seal.js';

/** This is a stored format. */
interface OwnerRecord {
  account: Account;
  keptUntil: number;
}

export interface OwnersParts {
  scope: string;
  keys: readonly string[];
  /** The longest session and the longest token together, since a session can make a token at its very end. */
  keptMs: number;
  store: Store;
}

/** Each user's account as of their latest sign-in or refresh. Their personal tokens are judged by it. */
export class Owners {
  readonly #parts: OwnersParts;
  readonly #seal: Seal;

  constructor(parts: OwnersParts) {
    this.#parts = parts;
    this.#seal = new Seal(parts.keys, parts.scope, 'owner');
  }

  idOf(account: Account): string {
    return ownerOf(this.#parts.scope, account);
  }

  async accountOf(owner: string): Promise<Account | undefined> {
    return (await this.#read(owner))?.account;
  }

  async note(account: Account): Promise<void> {
    const { store, keptMs } = this.#parts;
    if (account.hasStaleClaims) return;
    const tokens = account.tokens && { ...account.tokens, refresh: undefined };
    const record: OwnerRecord = { account: { ...account, tokens }, keptUntil: Date.now() + keptMs };
    await store.set(`owner:${this.idOf(account)}`, this.#seal.seal(record), keptMs);
  }

  /** Updates the record after a refused sign-in, but creates none, so that strangers can't fill the store. */
  async noteIfKnown(account: Account): Promise<void> {
    if (await this.#read(this.idOf(account))) await this.note(account);
  }

  /**
   * Makes the owner's record last as long as a new token. A stored account is kept, since the session's
   * claims may be older.
   */
  async keep(account: Account, until: number): Promise<void> {
    const record = await this.#read(this.idOf(account));
    if (!record || record.keptUntil < until) await this.note(record?.account ?? account);
  }

  async #read(owner: string): Promise<OwnerRecord | undefined> {
    const record = this.#seal.open((await this.#parts.store.get(`owner:${owner}`)) ?? '') as
      OwnerRecord | undefined;
    return record && this.idOf(record.account) === owner ? record : undefined;
  }
}
