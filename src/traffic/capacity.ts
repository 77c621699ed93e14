import { Overloaded } from '../overload/overloaded.js';

export const MAX_WAITING = 4096;

/**
 * Bounds the requests of one route that wait for their answer to begin, so that a slow service can't fill
 * the process or starve other routes. Nothing is queued; streams that have begun don't count.
 */
export class Capacity {
  #waiting = 0;

  take(): void {
    if (this.#waiting >= MAX_WAITING) throw new Overloaded('capacity');
    this.#waiting++;
  }

  release(): void {
    this.#waiting--;
  }
}
