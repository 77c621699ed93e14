import type { LoginSpan } from './store.js';

const MAX_LOGOUTS = 100_000;

/** The logins that were ended in this process, for as long as their cookies could still be used. */
export class Logouts {
  readonly #ended = new Map<string, Omit<LoginSpan, 'id'>>();
  /** Every login that started up to this time counts as ended. */
  #horizon = -Infinity;

  has({ id, startedAt }: LoginSpan): boolean {
    return startedAt <= this.#horizon || this.#ended.has(id);
  }

  add({ id, startedAt, endsAt }: LoginSpan): void {
    this.#ended.set(id, { startedAt, endsAt });
    if (this.#ended.size > MAX_LOGOUTS) this.#makeRoom();
  }

  // Forgetting a logout would revive its cookie, so all logins as old as a forgotten one end with it.
  #makeRoom(): void {
    const now = Date.now();
    for (const [id, { endsAt }] of this.#ended) {
      if (endsAt <= now) this.#ended.delete(id);
    }
    const oldestFirst = [...this.#ended].toSorted(([, a], [, b]) => a.startedAt - b.startedAt);
    for (const [id, { startedAt }] of oldestFirst.slice(0, -0.9 * MAX_LOGOUTS)) {
      this.#horizon = Math.max(this.#horizon, startedAt);
      this.#ended.delete(id);
    }
  }
}
