import type { ServerResponse } from 'node:http';
import { onceClosed } from '../http/closing.js';
import type { Exchange } from '../http/exchange.js';
import { budgetSize, memoryLimits } from '../json/memory-budget.js';
import { MemoryPool, type MemoryAccount } from './memory-pool.js';

const ACCOUNT = Symbol('memory account');
const SHORTAGE_LASTS_MS = 10_000;

// The one global: two gateways in a process share its heap, so they must share its budget too.
let pool: MemoryPool | undefined;

export function processMemory(): MemoryPool {
  pool ??= new MemoryPool(budgetSize(memoryLimits()));
  return pool;
}

/** While requests wait for memory, a long body that holds some is better finished than moved in turns. */
export function mayTakeTurns(): boolean {
  return !processMemory().wasShortWithin(SHORTAGE_LASTS_MS);
}

/** For a worker, before it serves: the container's memory is for all of them. */
export function shareMemoryAmong(processes: number): void {
  pool = new MemoryPool(budgetSize(memoryLimits(), processes));
}

/** The request's account. It is opened on first use, and closes when the response has been sent or can't be. */
export function memoryOf({ ctx, cancellation }: Exchange): MemoryAccount {
  const response: ServerResponse & { [ACCOUNT]?: MemoryAccount } = ctx.res;
  if (response[ACCOUNT]) return response[ACCOUNT];
  const account = (response[ACCOUNT] = processMemory().open());
  if (cancellation.reason || response.writableEnded) account.close();
  else onceClosed(ctx.req, response, () => account.close());
  return account;
}
