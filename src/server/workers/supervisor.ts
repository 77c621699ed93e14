import cluster from 'node:cluster';
import { fileURLToPath } from 'node:url';
import type { ParsedConfig } from '../../config/parse.js';
import { describeError } from '../../http/problem.js';
import { LogWriter, type Log } from '../../observe/log.js';
import { createAdminListener } from '../admin.js';
import type { Listener } from '../listener.js';
import { WorkerHandle } from './worker-handle.js';
import type { WorkerMetrics } from './worker-metrics.js';

/** Keeps a worker that crashes at once from spinning. */
const RESTART_PAUSE_MS = 500;
/** Beyond `shutdown_timeout`, for a worker to send its last spans and close its own handles. */
const EXIT_GRACE_MS = 3000;

/** The first process of `workers`: it serves no request, and keeps those that do running. */
export class Supervisor {
  readonly log: Log;
  readonly #logWriter: LogWriter;
  readonly #workers = new Set<WorkerHandle>();
  #parsed: ParsedConfig;
  #admin: Listener | undefined;
  #metrics: WorkerMetrics | undefined;
  #count = 0;
  #isClosing = false;

  constructor(parsed: ParsedConfig) {
    this.#logWriter = new LogWriter(parsed.settings.logging);
    this.log = this.#logWriter.log;
    this.#parsed = this.#withWarningsLogged(parsed);
  }

  async start(count: number): Promise<void> {
    cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.js', import.meta.url)), args: [] });
    const address = this.#parsed.settings.server.admin_listen;
    const metrics = address && new (await import('./worker-metrics.js')).WorkerMetrics();
    if (this.#isClosing) return;
    this.#metrics = metrics;
    this.#count = count;
    await Promise.all(Array.from({ length: count }, () => this.#spawn()));
    if (!address || !metrics) return;
    const isReady = (): boolean => !this.#isClosing && this.#serving().length > 0;
    this.#admin = createAdminListener({ isReady, metrics: () => metrics.text() });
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
    this.#metrics?.reloads.applied.inc();
  }

  onReloadFailure(): void {
    this.#metrics?.reloads.refused.inc();
  }

  async close(): Promise<void> {
    this.#isClosing = true;
    const { shutdown_delay: delay, shutdown_timeout: drain } = this.#parsed.settings.server;
    const timeout = delay + drain + EXIT_GRACE_MS;
    await Promise.all([...this.#workers].map((worker) => worker.stop(timeout)));
    this.#metrics?.close();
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
      await worker.ask({ kind: 'start', parsed: this.#parsed, workers: this.#count });
    } catch (error) {
      void worker.stop(EXIT_GRACE_MS);
      throw error;
    }
    worker.isServing = true;
    this.#metrics?.add(worker);
    this.log.info({ pid: worker.pid }, 'worker started');
  }

  #replace(): void {
    if (!this.#isClosing) this.#spawn().catch((error: unknown) => this.log.error(describeError(error)));
  }
}
