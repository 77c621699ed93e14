import { setFlagsFromString } from 'node:v8';

/**
 * For a process that does nothing but serve; the library leaves its host's settings alone.
 *
 * Under load, a collection finds a whole batch of requests alive. V8 concludes that such objects live long, and from
 * then on makes them in the old heap, where they keep each finished request in memory. That doubles the process's size.
 */
export function tuneEngine(): void {
  setFlagsFromString('--no-allocation-site-pretenuring');
}
