import type { ExecutionResult } from 'graphql';
import { overLimit } from './limits.js';

export type Cost = 'steps' | 'fields' | 'asked' | 'answered';

const MAX_STEPS = 5000;
const MAX_FIELDS = 50_000;
const MAX_ASKED = 4 * 2 ** 20;

/**
 * What one request may cost. A short query is repeated, with its variables, for each object in a list,
 * and equal look-ups cost no call but a copy each, so neither its size nor `max_calls` bounds the work.
 */
export class Budget {
  /** Resolves to the whole answer once a limit is passed. */
  readonly refusal: Promise<ExecutionResult>;
  isSpent = false;
  readonly #accounts: Record<Cost, { left: number; what: string }>;
  #refuse!: (result: ExecutionResult) => void;

  constructor(maxBody: number) {
    this.refusal = new Promise((resolve) => (this.#refuse = resolve));
    this.#accounts = {
      steps: { left: MAX_STEPS, what: `${MAX_STEPS} look-ups` },
      fields: { left: MAX_FIELDS, what: `${MAX_FIELDS} fields in its look-ups` },
      asked: { left: MAX_ASKED, what: `${MAX_ASKED} characters of queries and variables in its look-ups` },
      answered: { left: maxBody, what: 'max_body for its answer' },
    };
  }

  /** Whether the request may go on. */
  spend(cost: Cost, amount: number): boolean {
    const account = this.#accounts[cost];
    account.left -= amount;
    if (account.left < 0 && !this.isSpent) {
      this.isSpent = true;
      this.#refuse({ data: null, errors: [overLimit(`The query needs more than ${account.what}.`)] });
    }
    return !this.isSpent;
  }
}

/** Stands for work that a refused request leaves undone. Failing it would cost an error for each field. */
export function abandoned(): Promise<never> {
  return new Promise(() => {});
}
