import { getHeapStatistics } from 'node:v8';

/** Two bytes wide, and held three times: as it came, in the answer, and on its way out. */
const BYTES_PER_CHARACTER = 6;
/** The dearest values have keys of their own, or digits to keep. */
const BYTES_PER_VALUE = 128;
const BUDGET_BYTES = 0.75 * heapBytes();

/** V8's own figure adds room for short-lived objects, which on a small heap may be nearly as much again. */
function heapBytes(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const stated = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  return stated > 0 ? stated * 2 ** 20 : getHeapStatistics().heap_size_limit;
}

export class MemoryBudgetError extends Error {
  constructor() {
    super('The answer of the service needs more memory than the gateway has for one request.');
  }
}

/**
 * The heap that one request may fill with what services send. `max_body` can't bound that: `{},` takes
 * twenty times its length once parsed, and a full heap ends the process.
 */
export class MemoryBudget {
  #left = BUDGET_BYTES;

  /** Throws a MemoryBudgetError unless this much would fit. Gives the bytes that would be left. */
  check(characters: number, values = 0): number {
    const left = this.#left - characters * BYTES_PER_CHARACTER - values * BYTES_PER_VALUE;
    if (left < 0) throw new MemoryBudgetError();
    return left;
  }

  take(characters: number, values = 0): void {
    this.#left = this.check(characters, values);
  }
}
