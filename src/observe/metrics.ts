import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { Overloaded } from '../overload/overloaded.js';
import { processMemory } from '../overload/request-memory.js';
import type { CacheRead, FailedAttempt, Observer, ObservedCall, OnEnd, RequestRecord } from './observer.js';

const BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30];

export interface ServiceState {
  route: string;
  endpoint: string;
  instancesUp: number;
}

export interface CertificateState {
  name: string;
  source: 'tls_pem' | 'acme';
  /** In milliseconds since 1970. Absent until the first order has succeeded. */
  endsAt?: number;
  /** Whether the latest order for it failed. */
  isFailing?: boolean;
}

export interface GatewayState {
  services: ServiceState[];
  isStoreUp: boolean;
  /** The routes whose contract has been compared with their services. */
  contracts: { route: string; breakingChanges: number }[];
  certificates: CertificateState[];
}

/** Node's standard metrics watch the process for as long as it lives, so they are started only once. */
let processRegistry: Registry | undefined;

function processMetrics(): Registry {
  if (!processRegistry) collectDefaultMetrics({ register: (processRegistry = new Registry()) });
  return processRegistry;
}

export class ReloadCounters {
  readonly applied: Counter;
  readonly refused: Counter;

  constructor(registry: Registry) {
    const counter = (name: string, help: string): Counter =>
      new Counter({ name, help, registers: [registry] });
    this.applied = counter('meldgate_reloads_total', 'Configs applied after the first.');
    this.refused = counter('meldgate_reload_failures_total', 'Configs that a reload refused.');
  }
}

/** Prometheus metrics. Labels come from the config or are statuses, so no client can make more series. */
export class Metrics implements Observer {
  readonly registry = Registry.merge([processMetrics()]);
  readonly #requests = this.#counter('requests', 'Requests answered.', ['route', 'status']);
  readonly #requestSeconds = this.#histogram('request', 'Time until the headers were sent.', ['route']);
  readonly #incomplete = this.#counter('incomplete_answers', 'Aggregates with a failed call.', ['route']);
  readonly #shed = this.#counter('shed_requests', 'Requests refused for overload.', ['route', 'reason']);
  readonly #cutOff = this.#counter('cut_off_clients', 'Slow clients cut off to free memory.', ['route']);
  readonly #calls = this.#counter('calls', 'Calls to services.', ['route', 'endpoint', 'status']);
  readonly #callSeconds = this.#histogram('call', 'Time until a service answered.', ['route', 'endpoint']);
  readonly #retries = this.#counter('retries', 'Calls that were tried again.', ['route', 'endpoint']);
  readonly #cacheReads = this.#counter('cache_reads', 'Reads that passed through a cache.', [
    'route',
    'endpoint',
    'result',
  ]);
  readonly #reloads = new ReloadCounters(this.registry);
  #inFlight = 0;

  constructor(state: () => GatewayState) {
    const memory = processMemory();
    this.#gauge('requests_in_flight', 'Requests and streams under way.', () => this.#inFlight);
    this.#gauge('memory_budget_bytes', 'The memory that answers may take.', () => memory.capacity);
    this.#gauge('memory_budget_used_bytes', 'The part of the budget that is charged.', () => memory.used);
    this.#gauge('memory_waiting_requests', 'Requests that wait for memory.', () => memory.waiting);
    this.#gauge('store_up', '1 while the store answers.', () => Number(state().isStoreUp), 'min');
    new Gauge({
      name: 'meldgate_certificate_expiry_timestamp_seconds',
      help: 'When the certificate that is being served expires; 0 for a name that has none yet.',
      labelNames: ['name'],
      aggregator: 'min',
      registers: [this.registry],
      collect(): void {
        this.reset();
        const { certificates } = state();
        // The series of a lone `tls_pem` has been released without a label.
        const isLone = certificates.length === 1 && certificates[0]?.source === 'tls_pem';
        for (const { name, endsAt = 0 } of certificates.toReversed())
          this.set(isLone ? {} : { name }, endsAt / 1000);
      },
    });
    new Gauge({
      name: 'meldgate_endpoint_instances_up',
      help: 'Instances that are in good health.',
      labelNames: ['route', 'endpoint'],
      aggregator: 'min',
      registers: [this.registry],
      collect(): void {
        this.reset();
        for (const { route, endpoint, instancesUp } of state().services)
          this.set({ route, endpoint }, instancesUp);
      },
    });
    new Gauge({
      name: 'meldgate_contract_breaking_changes',
      help: 'Changes of the services that break the contract.',
      labelNames: ['route'],
      aggregator: 'max',
      registers: [this.registry],
      collect(): void {
        this.reset();
        for (const { route, breakingChanges } of state().contracts) this.set({ route }, breakingChanges);
      },
    });
    // A series that first appears at 1 shows no increase, so the rare ones start at 0.
    for (const { route, endpoint } of state().services) {
      this.#retries.inc({ route, endpoint }, 0);
      this.#incomplete.inc({ route }, 0);
      this.#cutOff.inc({ route }, 0);
      for (const reason of ['memory', 'capacity']) this.#shed.inc({ route, reason }, 0);
    }
  }

  onRequest(record: RequestRecord): OnEnd {
    this.#inFlight++;
    return (status, ms) => {
      const { route = '', startedAt, answeredAt = startedAt + ms, problem, exchange } = record;
      this.#inFlight--;
      this.#requests.inc({ route, status });
      this.#requestSeconds.observe({ route }, (answeredAt - startedAt) / 1000);
      if (problem instanceof Overloaded) this.#shed.inc({ route, reason: problem.reason });
      if (exchange?.wasCutOff) this.#cutOff.inc({ route });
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

  onReload(): void {
    this.#reloads.applied.inc();
  }

  onReloadFailure(): void {
    this.#reloads.refused.inc();
  }

  #counter(what: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `meldgate_${what}_total`, help, labelNames, registers: [this.registry] });
  }

  #histogram(what: string, help: string, labelNames: string[]): Histogram {
    const name = `meldgate_${what}_duration_seconds`;
    return new Histogram({ name, help, labelNames, registers: [this.registry], buckets: BUCKETS });
  }

  /** `aggregator` says how the workers' values are put together. */
  #gauge(what: string, help: string, read: () => number, aggregator: 'sum' | 'min' = 'sum'): void {
    new Gauge({
      name: `meldgate_${what}`,
      help,
      registers: [this.registry],
      aggregator,
      collect(): void {
        this.set(read());
      },
    });
  }
}
