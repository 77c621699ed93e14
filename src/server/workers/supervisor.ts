import cluster from 'node:cluster';
import { fileURLToPath } from 'node:url';
import type { ParsedConfig } from '../../config/parse.js';
import { describeError } from '../../http/problem.js';
import { LogWriter, type Log } from '../../observe/log.js';
import { createAdminListener } from '../admin.js';
import type { Listener } from '../listener.js';
import { WorkerHandle } from './worker-handle.js';

/** Keeps a worker that crashes at once from spinning. */
const RESTART_PAUSE_MS = 500;
/** Beyond `shutdown_timeout`, for a worker to close its own handles. */
const EXIT_GRACE_MS = 1000;

/** The first process of `workers`: it serves no request, and keeps those that do running. */
export class Supervisor {
  readonly log: Log;
  readonly #logWriter: LogWriter;
  readonly #workers = new Set<WorkerHandle>();
  #parsed: ParsedConfig;
  #admin: Listener | undefined;
  #isClosing = false;

  constructor(parsed: ParsedConfig) {
    this.#logWriter = new LogWriter(parsed.settings.logging);
    this.log = this.#logWriter.log;
    this.#parsed = this.#withWarningsLogged(parsed);
  }

  async start(count: number): Promise<void> {
    cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.js', import.meta.url)), args: [] });
    await Promise.all(Array.from({ length: count }, () => this.#spawn()));
    const address = this.#parsed.settings.server.admin_listen;
    if (!address) return;
    const isReady = (): boolean => !this.#isClosing && this.#serving().length > 0;
    this.#admin = createAdminListener({ isReady, metrics: () => this.#metrics() });
    this.log.info({ url: await this.#admin.open(address) }, 'admin listening');
  }

  async reload(next: ParsedConfig): Promise<void> {
    const parsed = this.#withWarningsLogged(next);
    const reloaded = new Set<WorkerHandle>();
    // A worker that starts meanwhile starts on the old config, and so gets its turn too.
    for (
      let due = [...this.#workers];
      due.length > 0;
      due = [...this.#workers].filter((worker) => !reloaded.has(worker))
    ) {
      const ask = async (worker: WorkerHandle): Promise<unknown> =>
        Promise.race([worker.exited, worker.ask({ kind: 'reload', parsed })]);
      await Promise.all(due.map(ask));
      for (const worker of due) reloaded.add(worker);
    }
    this.#parsed = parsed;
    this.#logWriter.configure(parsed.settings.logging);
  }

  async close(): Promise<void> {
    this.#isClosing = true;
    const timeout = this.#parsed.settings.server.shutdown_timeout + EXIT_GRACE_MS;
    await Promise.all([...this.#workers].map((worker) => worker.stop(timeout)));
    await this.#admin?.close(0);
  }

  #withWarningsLogged(parsed: ParsedConfig): ParsedConfig {
    for (const warning of parsed.warnings) this.log.warn(warning);
    return { ...parsed, warnings: [] };
  }

  #serving(): WorkerHandle[] {
    return [...this.#workers].filter(({ isServing }) => isServing);
  }

  async #spawn(): Promise<void> {
    const worker = new WorkerHandle();
    this.#workers.add(worker);
    void worker.exited.then((how) => {
      this.#workers.delete(worker);
      if (this.#isClosing) return;
      this.log.error({ pid: worker.pid }, `a worker ended with ${how}; starting another`);
      setTimeout(() => this.#replace(), RESTART_PAUSE_MS);
    });
    try {
      await worker.ask({ kind: 'start', parsed: this.#parsed });
    } catch (error) {
      void worker.stop(EXIT_GRACE_MS);
      throw error;
    }
    worker.isServing = true;
    this.log.info({ pid: worker.pid }, 'worker started');
  }

  #replace(): void {
    if (!this.#isClosing) this.#spawn().catch((error: unknown) => this.log.error(describeError(error)));
  }

  async #metrics(): Promise<string> {
    const { AggregatorRegistry } = await import('prom-client');
    const reports = await Promise.all(this.#serving().map((worker) => worker.ask({ kind: 'metrics' })));
    return AggregatorRegistry.aggregate(reports as object[]).metrics();
  }
}
