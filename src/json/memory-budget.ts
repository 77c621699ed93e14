import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';

const MB = 2 ** 20;
/** What a process takes before it holds any answer. */
const IDLE_PROCESS_BYTES = 96 * MB;

/** Whatever is charged for memory before the memory is used. */
export interface MemoryBudget {
  /** Throws a MemoryBudgetError if one request may never have this much, and a 503 if it can't have it now. */
  take(bytes: number): void;
}

export class MemoryBudgetError extends Error {
  // Koa's convention for an error that a client may see.
  readonly status = 502;
  readonly expose = true;

  constructor() {
    super('The answer of the service needs more memory than the gateway has for one request.');
  }
}

/** The heap that V8 and a join's bookkeeping need for each piece of parsed JSON, in bytes. */
export const COSTS = {
  /** Up to two bytes wide, as text, as parsed strings and in the answer, though never all three at once. */
  character: 5,
  value: 32,
  container: 112,
  /** A key in a sequence of keys that is new makes V8 describe a new kind of object. */
  newKey: 96,
  /** `{"30":1}` is stored as an array of 31 places. */
  indexKey: 200,
  inexactNumber: 128,
};

/** The charge for a copy of parsed JSON, and for its place in the answer. */
export function bytesOfCopy(characters: number, values: number): number {
  return characters * COSTS.character + values * 2 * COSTS.value;
}

export interface MemoryLimits {
  heap: number;
  /** The container's limit, or else the machine's memory. */
  machine: number;
}

export function memoryLimits(): MemoryLimits {
  // V8's own figure adds room for short-lived objects, which on a small heap may be nearly as much again.
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const stated = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  return {
    heap: stated > 0 ? stated * MB : getHeapStatistics().heap_size_limit,
    machine: Math.min(process.constrainedMemory() || Infinity, totalmem()),
  };
}

/**
 * The bytes that each of so many processes may fill with large answers. Less than half of the machine's
 * memory is handed out, because what a request has let go stays resident until it is collected.
 */
export function budgetSize({ heap, machine }: MemoryLimits, processes = 1): number {
  const ofMachine = Math.max(0.45 * (machine / processes - IDLE_PROCESS_BYTES), 16 * MB);
  return Math.floor(Math.min(0.75 * heap, ofMachine));
}

const LARGEST_VALUE_BYTES = budgetSize(memoryLimits());

/** For JSON that is parsed outside any request's account: each text must fit by itself. */
export const SINGLE_USE_BUDGET: MemoryBudget = {
  take(bytes) {
    if (bytes > LARGEST_VALUE_BYTES) throw new MemoryBudgetError();
  },
};
