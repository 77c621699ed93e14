import cluster, { type Worker } from 'node:cluster';
import { HELLO, type Order, type Report } from './messages.js';

const PATIENCE_MS = 30_000;

/** One worker process, as the supervisor sees it. */
export class WorkerHandle {
  readonly exited: Promise<string>;
  isServing = false;
  readonly #worker: Worker = cluster.fork();
  readonly #greeted: Promise<unknown>;
  readonly #waiting = new Map<number, (report: Report) => void>();
  #questions = 0;

  constructor() {
    // Sending to a worker that has just died fails; its exit is what counts.
    this.#worker.on('error', () => {});
    this.exited = new Promise((resolve) => {
      this.#worker.once('exit', (code: number, signal: string | null) => resolve(signal ?? `code ${code}`));
    });
    this.#greeted = new Promise((resolve) => {
      this.#worker.on('message', (message: Report | typeof HELLO) => {
        if (message === HELLO) resolve(message);
        else this.#waiting.get(message.id)?.(message);
      });
    });
    void this.exited.then((how) =>
      this.#waiting.forEach((settle, id) => settle({ id, error: `a worker ended with ${how}` })),
    );
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  async ask(order: Order): Promise<unknown> {
    const id = this.#questions++;
    const reported = new Promise<Report>((resolve) => this.#waiting.set(id, resolve));
    const timer = setTimeout(
      () => this.#waiting.get(id)?.({ id, error: 'a worker does not answer' }),
      PATIENCE_MS,
    );
    void this.#greeted.then(() => this.#worker.send({ id, order }));
    const { result, error } = await reported;
    clearTimeout(timer);
    this.#waiting.delete(id);
    if (error !== undefined) throw new Error(error);
    return result;
  }

  /** Asks it to drain, and kills it if it is still there after `timeout` milliseconds. */
  async stop(timeout: number): Promise<void> {
    this.#worker.process.kill('SIGTERM');
    const timer = setTimeout(() => this.#worker.process.kill('SIGKILL'), timeout);
    await this.exited;
    clearTimeout(timer);
  }
}
