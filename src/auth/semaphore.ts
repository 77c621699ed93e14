import { HttpProblem } from '../http/problem.js';

const MAX_WAITING = 256;
const MAX_WAIT_MS = 10_000;

export function tooBusy(): HttpProblem {
  return new HttpProblem(503, 'Too many sign-ins are under way. Try again shortly.', {
    headers: { 'retry-after': '2' },
  });
}

/** Runs a few costly jobs at a time. The others wait in a short line, or get 503. */
export class Semaphore {
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(width: number) {
    this.#free = width;
  }

  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await this.#turn();
    try {
      return await job();
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.#free++;
    }
  }

  #turn(): Promise<void> {
    if (this.#waiting.size >= MAX_WAITING) throw tooBusy();
    return new Promise((resolve, reject) => {
      const start = (): void => {
        this.#waiting.delete(start);
        clearTimeout(patience);
        resolve();
      };
      const patience = setTimeout(() => {
        this.#waiting.delete(start);
        reject(tooBusy());
      }, MAX_WAIT_MS).unref();
      this.#waiting.add(start);
    });
  }
}
