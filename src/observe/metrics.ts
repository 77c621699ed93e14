import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Observer, ObservedCall, OnEnd, RequestRecord } from './observer.js';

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
  readonly #reloads: Counter;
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
    this.#requestSeconds = histogram('meldgate_request_duration_seconds', 'Time until the answer ended.', [
      'route',
    ]);
    this.#calls = counter('meldgate_calls_total', 'Calls to services.', ['route', 'endpoint', 'status']);
    this.#callSeconds = histogram('meldgate_call_duration_seconds', 'Time until a service answered.', [
      'route',
      'endpoint',
    ]);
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
      this.#requestSeconds.observe({ route }, ms / 1000);
    };
  }

  onCall({ route, service: endpoint }: ObservedCall): OnEnd {
    return (status, ms) => {
      this.#calls.inc({ route, endpoint, status });
      this.#callSeconds.observe({ route, endpoint }, ms / 1000);
    };
  }

  onReload(): void {
    this.#reloads.inc();
  }
}
