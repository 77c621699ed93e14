import type { RouteSettings } from '../config/schema/route.js';
import { Cancellation } from '../http/cancellation.js';
import type { Exchange, HeaderMap } from '../http/exchange.js';
import { describeError, HttpProblem } from '../http/problem.js';
import { MemoryBudget, MemoryBudgetError } from '../json/memory-budget.js';
import type { Log } from '../observe/log.js';
import type { Answer } from '../upstream/call.js';
import { CARRIED_HEADERS, outgoingHeaders } from '../upstream/headers.js';
import type { Endpoint } from './endpoint.js';
import type { LoneRead } from './lone-read.js';
import { failedPart, isGood, partFrom, type FailurePolicy, type Part } from './part.js';

export interface PartRequest {
  method: string;
  path: string;
  search: string;
  body?: Buffer;
  needsJson: boolean;
  /** It fetches something for the answer, and is not the client's own request. */
  isJoin?: boolean;
  /** More of the client's headers and cookies that the service gets, because its operation declares them. */
  declared?: DeclaredInputs;
  /** Tells the failures that the caller deals with. They don't mark the answer incomplete. */
  handles?: (status: number) => boolean;
}

export interface DeclaredInputs {
  /** In lower case. */
  readonly headers: readonly string[];
  readonly cookies: readonly string[];
}

/** When an endpoint's first call began and its last one ended, in milliseconds from the start of the fan-out. */
export interface Timing {
  start: number;
  end: number;
}

/** The calls of one aggregated request. They share its deadline, its budgets of calls and memory, and its failures. */
export class FanOut {
  readonly exchange: Exchange;
  readonly policy: FailurePolicy;
  /** The highest failing status of each endpoint that failed. */
  readonly failures = new Map<Endpoint, number>();
  readonly timings = new Map<Endpoint, Timing>();
  readonly memory = new MemoryBudget();
  /** Under the `fail` policy, the part that ended the fan-out. */
  fatalPart: Part | undefined;

  /** Set before the first call, for a read that one service declares. */
  lone: LoneRead | undefined;
  /** The headers of each good response, for what they say about caching. */
  readonly received: HeaderMap[] = [];
  readonly #route: RouteSettings;
  readonly #log: Log;
  readonly #cancellation = new Cancellation();
  readonly #startedAt = performance.now();
  #commonHeaders: HeaderMap | undefined;
  #calls = 0;

  constructor(exchange: Exchange, route: RouteSettings, policy: FailurePolicy, log: Log) {
    this.exchange = exchange;
    this.policy = policy;
    this.#route = route;
    this.#log = log;
    exchange.cancellation.add(this.#cancellation);
  }

  /** Makes one call. Whatever goes wrong comes back as a failed part. */
  async call(endpoint: Endpoint, request: PartRequest): Promise<Part> {
    const start = performance.now() - this.#startedAt;
    const timing = this.timings.get(endpoint) ?? { start, end: start };
    this.timings.set(endpoint, timing);
    let part: Part;
    try {
      part = await this.#fetch(endpoint, request, start);
    } catch (error) {
      part = this.#partForError(endpoint, error);
    }
    timing.end = performance.now() - this.#startedAt;
    if (!isGood(part) && !request.handles?.(part.status)) this.fail(part);
    return part;
  }

  /** Marks the answer incomplete. */
  fail(part: Part): void {
    if (this.fatalPart) return;
    this.failures.set(part.endpoint, Math.max(part.status, this.failures.get(part.endpoint) ?? 0));
    if (this.policy !== 'fail') return;
    this.fatalPart = part;
    this.#cancellation.cancel(new Error('another call failed'));
  }

  async #fetch(endpoint: Endpoint, request: PartRequest, start: number): Promise<Part> {
    const { exchange, lone } = this;
    const { method, search, body, needsJson } = request;
    const path = endpoint.pathFor(request.path);
    if (path === undefined) return failedPart(endpoint, 404, 'The service does not answer this path.');
    const { aggregation, preserve_host: preservesHost } = this.#route;
    if (endpoint.check && !(await endpoint.check(exchange)).isAllowed) {
      return { endpoint, status: 403, text: 'You may not call this service.' };
    }
    if (++this.#calls > aggregation.max_calls) {
      return failedPart(
        endpoint,
        503,
        `The request needs more than ${aggregation.max_calls} calls (max_calls).`,
      );
    }
    // Whole milliseconds let Node keep these timers in one list.
    const timeout = Math.min(endpoint.settings.timeout ?? Infinity, Math.ceil(aggregation.timeout - start));
    if (timeout <= 0) return failedPart(endpoint, 504, 'The request ran out of time.');
    if (lone?.takes(endpoint.identifier, request)) {
      const answer = await lone.fetch(search, timeout, this.#cancellation, aggregation.max_body);
      return this.#partFrom(endpoint, answer, needsJson);
    }

    const headers = this.#headersFor(request.declared);
    if (endpoint.isOwn && preservesHost) headers.host = exchange.client.host;
    if (body) headers['content-encoding'] = exchange.ctx.req.headers['content-encoding'];
    const call = {
      method,
      // The route's bare path stands for the service's URL as it is written, with or without a last slash.
      path: path === '/' && (exchange.isBare || request.path === endpoint.settings.prefix) ? '' : path,
      search,
      headers,
      body,
      timeout,
      mayRetry: !this.#route.no_buffer,
      exchange,
      cancellation: this.#cancellation,
    };
    return this.#partFrom(endpoint, await endpoint.service.fetch(call, aggregation.max_body), needsJson);
  }

  #partFrom(endpoint: Endpoint, answer: Answer, needsJson: boolean): Part {
    if (answer.status < 400) this.received.push(answer.headers);
    return partFrom(endpoint, answer, needsJson, this.memory);
  }

  #headersFor(declared: DeclaredInputs | undefined): HeaderMap {
    if (!declared) return { ...(this.#commonHeaders ??= this.#carriedWith([])) };
    const headers = this.#carriedWith(declared.headers);
    const isDeclared = (pair: string): boolean => declared.cookies.includes(pair.split('=', 1)[0] ?? '');
    headers.cookie ??= this.exchange.cookie?.split(/;\s*/).filter(isDeclared).join('; ') || undefined;
    return headers;
  }

  #carriedWith(more: readonly string[]): HeaderMap {
    const names = [...CARRIED_HEADERS, 'content-type', ...this.#route.aggregation.forward_headers, ...more];
    return {
      ...outgoingHeaders(this.exchange, names),
      accept: 'application/json',
      'content-length': undefined,
    };
  }

  #partForError(endpoint: Endpoint, error: unknown): Part {
    if (error !== this.#cancellation.reason) {
      this.#log.warn(
        { id: this.exchange.id, route: this.#route.name, service: endpoint.identifier },
        describeError(error),
      );
    }
    if (error instanceof MemoryBudgetError) return failedPart(endpoint, 502, error.message);
    return error instanceof HttpProblem
      ? failedPart(endpoint, error.status, error.message)
      : failedPart(endpoint, 500, 'The call failed inside the gateway.');
  }
}
