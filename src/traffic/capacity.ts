import { HttpProblem } from '../http/problem.js';

export const MAX_WAITING = 4096;

/**
 * Bounds the requests of one route that wait for their answer to begin, so that a slow service can't fill
 * the process or starve other routes. Nothing is queued; streams that have begun don't count.
 */
export class Capacity {
  #waiting = 0;

  take(): void {
    if (this.#waiting >= MAX_WAITING) {
      throw new HttpProblem(503, 'The gateway is overloaded.', { headers: { 'retry-after': '1' } });
    }
    this.#waiting++;
  }

  release(): void {
    this.#waiting--;
  }
}
