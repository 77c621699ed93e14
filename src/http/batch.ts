// Not the global one: if a host's fake timers swallowed one batch, no later one would ever run.
import { setImmediate } from 'node:timers';

let waiting: (() => void)[] = [];

function runBatch(): void {
  const batch = waiting;
  waiting = [];
  for (const resolve of batch) resolve();
}

/**
 * Calls `resolve` once the event loop has read all that has arrived. Requests then take each step one after another,
 * while the step's code is in the processor's cache, which makes each of them much cheaper under load.
 *
 * `resolve` must only settle promises. It runs in another request's async context, and the code after an `await` does not.
 */
export function inNextBatch(resolve: () => void): void {
  if (waiting.push(resolve) === 1) setImmediate(runBatch);
}
