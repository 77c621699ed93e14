import { setTimeout as sleep } from 'node:timers/promises';

export const pause = (seconds) => sleep(seconds * 1000);

/** Asks until `condition` holds. Resolves to false if it still doesn't when the time is up. */
export async function waitFor(condition, { seconds, everyMs = 100 }) {
  const deadline = performance.now() + seconds * 1000;
  while (!(await condition())) {
    if (performance.now() > deadline) return false;
    await sleep(everyMs);
  }
  return true;
}
