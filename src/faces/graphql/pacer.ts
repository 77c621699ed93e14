import { setImmediate } from 'node:timers/promises';
import { nextTurn } from '../../json/turns.js';

/** How long one request works before the others get a turn. */
const SLICE_MS = 4;
/** A query with no more rows and look-ups than this never waits for a turn. */
const FREE_ITEMS = 200;
/** A list that is no longer than this is taken whole, while the slice lasts. */
const SHORT_LIST = 32;

/** Does one small piece of work, and tells whether it has more. */
type Job = () => boolean;

/** Spreads the execution of one large query over turns of the event loop. graphql-js would do it all in one. */
export class Pacer {
  readonly #isOver: () => boolean;
  #jobs: Job[] = [];
  /** What waits until the jobs are done. */
  readonly #lastJobs: Job[] = [];
  #free = FREE_ITEMS;
  #sliceEndsAt = 0;
  #isRunning = false;

  /** Once `isOver`, what still waits is dropped. */
  constructor(isOver: () => boolean) {
    this.#isOver = isOver;
  }

  /** Whether a list of this length may be worked through at once. */
  hasTimeFor(length: number): boolean {
    if (length <= this.#free) {
      this.#free -= length;
      return true;
    }
    this.#free = 0;
    return length <= SHORT_LIST && performance.now() < this.#sliceEndsAt;
  }

  /** Gives a promise only if the value must wait for its turn. */
  inTurn<Value>(value: Value): Value | Promise<Value> {
    if (this.#free > 0) {
      this.#free--;
      return value;
    }
    return new Promise((resolve) => this.#add(() => (resolve(value), false)));
  }

  /** Maps the items one by one, each in its turn. It empties `items`, so that each can be collected when it is done. */
  spread(items: unknown[], map: (item: unknown) => unknown): Promise<Promise<unknown>[]> {
    const resolvers: (((value: unknown) => void) | undefined)[] = [];
    let at = 0;
    return new Promise((resolveList) =>
      this.#add(() => {
        // The promises take more memory than the items, so they are made only when this list's turn has come.
        if (at === 0) resolveList(Array.from(items, () => new Promise((resolve) => resolvers.push(resolve))));
        try {
          resolvers[at]?.(map(items[at]));
        } catch (error) {
          resolvers[at]?.(error);
        }
        items[at] = resolvers[at] = undefined;
        return ++at < resolvers.length;
      }),
    );
  }

  /** For a DataLoader. Look-ups that come up in different turns still share a call. */
  readonly scheduleBatch = (dispatch: () => void): void => {
    const dispatchOrWait = (): void => {
      if (this.#isRunning) this.#lastJobs.push(() => (dispatch(), false));
      else dispatch();
    };
    // As DataLoader does by itself, this waits for the promises that are ready.
    queueMicrotask(() => process.nextTick(dispatchOrWait));
  };

  #add(job: Job): void {
    this.#jobs.push(job);
    if (!this.#isRunning) void this.#run();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    // The jobs in hand, the last first.
    let taken: Job[] = [];
    for (await nextTurn(); !this.#isOver(); await nextTurn()) {
      if (taken.length === 0) {
        // What the last job has set off may yet add more.
        if (this.#jobs.length === 0) await setImmediate();
        taken = (this.#jobs.length > 0 ? this.#jobs : this.#lastJobs.splice(0, 1)).reverse();
        this.#jobs = [];
        if (taken.length === 0) break;
      }
      this.#sliceEndsAt = performance.now() + SLICE_MS;
      for (let job = taken.at(-1); job && performance.now() < this.#sliceEndsAt; job = taken.at(-1)) {
        if (!job()) taken.pop();
        // What the job has set off runs now, and so counts towards the slice.
        await Promise.resolve();
      }
    }
    this.#isRunning = false;
  }
}
