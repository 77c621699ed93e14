const KEPT_CALLS = 200;

export interface CallSummary {
  calls: number;
  /** The share of calls with no answer, or a status from 500 on. */
  errorRate: number;
  medianMs: number;
  p95Ms: number;
}

/** How a service's latest calls went. */
export class RecentCalls {
  readonly #durations = new Float32Array(KEPT_CALLS);
  readonly #errors = new Uint8Array(KEPT_CALLS);
  #total = 0;

  add(status: number, ms: number): void {
    const slot = this.#total++ % KEPT_CALLS;
    this.#durations[slot] = ms;
    this.#errors[slot] = Number(status >= 500);
  }

  summary(): CallSummary {
    const calls = Math.min(this.#total, KEPT_CALLS);
    const sorted = this.#durations.slice(0, calls).toSorted();
    const percentile = (share: number): number => sorted[Math.ceil(calls * share) - 1] ?? 0;
    const errors = this.#errors.reduce((sum, error) => sum + error, 0);
    return { calls, errorRate: errors / (calls || 1), medianMs: percentile(0.5), p95Ms: percentile(0.95) };
  }
}
