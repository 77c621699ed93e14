import { onTestFinished } from 'vitest';

let latest = 0;

/**
 * Until the test ends, `performance.now()` moves by `step` milliseconds at each look, and when the test sets `now`. How long
 * work is shared out then depends neither on the machine's speed nor on an earlier test.
 */
export function stepClock(step: number) {
  const clock = { now: Math.max(latest, performance.now()) + 50 };
  // A spy would record each of the many calls.
  performance.now = () => (clock.now += step);
  onTestFinished(() => {
    latest = clock.now;
    Reflect.deleteProperty(performance, 'now');
  });
  return clock;
}
