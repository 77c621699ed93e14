import { setTimeout as sleep } from 'node:timers/promises';
import {
  AggregatorRegistry,
  Gauge,
  Registry,
  type MetricObjectWithValues,
  type MetricValue,
} from 'prom-client';
import { ReloadCounters } from '../../observe/metrics.js';
import type { WorkerHandle } from './worker-handle.js';

type Report = MetricObjectWithValues<MetricValue<string>>[];

/** How long a scrape waits for a worker before it takes that worker's last report. */
const PATIENCE_MS = 1000;
/** What a worker has counted since its last report dies with it, so reports don't wait for a scrape. */
const REPORT_EVERY_MS = 5000;

/** The workers' metrics, added up. Counters never fall: a dead worker's last report stays in the sums. */
export class WorkerMetrics {
  readonly #own = new Registry();
  /** Counted here, as each worker would count the same reload again. */
  readonly reloads = new ReloadCounters(this.#own);
  readonly #workerCount = new Gauge({
    name: 'meldgate_workers',
    help: 'Worker processes, by whether they answered this scrape in time.',
    labelNames: ['state'],
    registers: [this.#own],
  });
  readonly #reports = new Map<WorkerHandle, Report>();
  readonly #asking = new Map<WorkerHandle, Promise<unknown>>();
  readonly #timer = setInterval(() => void this.#refresh(), REPORT_EVERY_MS).unref();
  #ofTheDead: Report = [];

  constructor() {
    const help = 'Start time of the process since unix epoch in seconds.';
    new Gauge({ name: 'process_start_time_seconds', help, registers: [this.#own] }).set(
      Math.round(Date.now() / 1000 - process.uptime()),
    );
  }

  add(worker: WorkerHandle): void {
    this.#reports.set(worker, []);
    void worker.exited.then(() => this.#bury(worker));
  }

  async text(): Promise<string> {
    await Promise.race([this.#refresh(), sleep(PATIENCE_MS, undefined, { ref: false })]);
    this.#workerCount.set({ state: 'answering' }, this.#reports.size - this.#asking.size);
    this.#workerCount.set({ state: 'silent' }, this.#asking.size);
    const sums = AggregatorRegistry.aggregate([this.#ofTheDead, ...this.#reports.values()]);
    for (const { name } of this.#own.getMetricsAsArray()) sums.removeSingleMetric(name);
    return `${await sums.metrics()}\n${await this.#own.metrics()}`;
  }

  close(): void {
    clearInterval(this.#timer);
  }

  /** A worker is not asked again before it has answered. */
  #refresh(): Promise<unknown> {
    for (const worker of this.#reports.keys()) {
      if (this.#asking.has(worker)) continue;
      const asking = worker
        .ask({ kind: 'metrics' })
        .then((report) => this.#reports.has(worker) && this.#reports.set(worker, report as Report))
        // It has died or is frozen, and its last report stands.
        .catch(() => {})
        .finally(() => this.#asking.delete(worker));
      this.#asking.set(worker, asking);
    }
    return Promise.all(this.#asking.values());
  }

  #bury(worker: WorkerHandle): void {
    const totals = this.#reports.get(worker)?.filter(({ type }) => String(type) !== 'gauge') ?? [];
    this.#reports.delete(worker);
    const sums = AggregatorRegistry.aggregate([this.#ofTheDead, totals]);
    // An aggregated registry holds plain reports, though its types say otherwise.
    this.#ofTheDead = sums.getMetricsAsArray() as Report;
  }
}
