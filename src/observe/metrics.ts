import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { Overloaded } from '../overload/overloaded.js';
import type { CacheRead, FailedAttempt, Observer, ObservedCall, OnEnd, RequestRecord } from './observer.js';

const BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30];

export interface ServiceState {
  route: string;
  endpoint: string;
  instancesUp: number;
}

export interface GatewayState {
  services: ServiceState[];
  isStoreUp: boolean;
}

/** Prometheus metrics. Labels come from the config or are statuses, so no client can make more series. */
export class Metrics implements Observer {
  readonly registry = new Registry();
  readonly #requests: Counter;
  readonly #requestSeconds: Histogram;
  readonly #calls: Counter;
  readonly #callSeconds: Histogram;
  readonly #cacheReads: Counter;
  readonly #retries: Counter;
  readonly #incomplete: Counter;
  readonly #shed: Counter;
  readonly #reloads: Counter;
  readonly #failedReloads: Counter;
  #inFlight = 0;

  constructor(state: () => GatewayState) {
    const registers = [this.registry];
    const counter = (name: string, help: string, labelNames: string[]): Counter =>
      new Counter({ name, help, labelNames, registers });
    const histogram = (name: string, help: string, labelNames: string[]): Histogram =>
      new Histogram({ name, help, labelNames, registers, buckets: BUCKETS });
    const gauge = (
      name: string,
      help: string,
      read: () => number,
      aggregator: 'sum' | 'min' = 'sum',
    ): Gauge =>
      new Gauge({
        name,
        help,
        registers,
        aggregator,
        collect(): void {
          this.set(read());
        },
      });

    this.#requests = counter('meldgate_requests_total', 'Requests answered.', ['route', 'status']);
    this.#requestSeconds = histogram('meldgate_request_duration_seconds', 'Time to the headers.', ['route']);
    this.#calls = counter('meldgate_calls_total', 'Calls to services.', ['route', 'endpoint', 'status']);
    this.#callSeconds = histogram('meldgate_call_duration_seconds', 'Time until a service answered.', [
      'route',
      'endpoint',
    ]);
    this.#cacheReads = counter('meldgate_cache_reads_total', 'Reads that passed through a cache.', [
      'route',
      'endpoint',
      'result',
    ]);
    this.#retries = counter('meldgate_retries_total', 'Calls that were tried again.', ['route', 'endpoint']);
    this.#incomplete = counter('meldgate_incomplete_answers_total', 'Aggregates with a failed call.', [
      'route',
    ]);
    this.#shed = counter('meldgate_shed_requests_total', 'Requests refused for overload.', [
      'route',
      'reason',
    ]);
    this.#failedReloads = counter('meldgate_reload_failures_total', 'Configs that a reload refused.', []);
    this.#reloads = counter('meldgate_reloads_total', 'Configs applied after the first.', []);
    gauge('meldgate_requests_in_flight', 'Requests and streams under way.', () => this.#inFlight);
    gauge('meldgate_store_up', '1 while the store answers.', () => Number(state().isStoreUp), 'min');
    gauge('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
    gauge('nodejs_heap_size_used_bytes', 'JavaScript heap in use.', () => process.memoryUsage().heapUsed);
    new Gauge({
      name: 'meldgate_endpoint_instances_up',
      help: 'Instances whose circuit is closed. At 0, calls get 503.',
      labelNames: ['route', 'endpoint'],
      aggregator: 'min',
      registers,
      collect(): void {
        this.reset();
        for (const { route, endpoint, instancesUp } of state().services)
          this.set({ route, endpoint }, instancesUp);
      },
    });
  }

  onRequest(record: RequestRecord): OnEnd {
    this.#inFlight++;
    return (status, ms) => {
      const route = record.route ?? '';
      this.#inFlight--;
      this.#requests.inc({ route, status });
      const { startedAt, answeredAt = startedAt + ms, problem, exchange } = record;
      this.#requestSeconds.observe({ route }, (answeredAt - startedAt) / 1000);
      if (problem instanceof Overloaded) this.#shed.inc({ route, reason: problem.reason });
      if (exchange?.ctx.res.getHeader('x-aggregator-complete') === 'false') this.#incomplete.inc({ route });
    };
  }

  onCall({ route, service: endpoint }: ObservedCall): OnEnd {
    return (status, ms) => {
      this.#calls.inc({ route, endpoint, status });
      this.#callSeconds.observe({ route, endpoint }, ms / 1000);
    };
  }

  onCacheRead({ route, service: endpoint, result }: CacheRead): void {
    this.#cacheReads.inc({ route, endpoint, result });
  }

  onAttemptFailed({ route, service: endpoint, isRetried }: FailedAttempt): void {
    if (isRetried) this.#retries.inc({ route, endpoint });
  }

  onReloadFailure(): void {
    this.#failedReloads.inc();
  }

  onReload(): void {
    this.#reloads.inc();
  }
}
