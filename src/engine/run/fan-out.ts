import { Asker } from '../../call/cache/asker.js';
import type { Call } from '../../call/call.js';
import type { Endpoint } from '../../call/endpoint.js';
import { CARRIED_HEADERS, outgoingHeaders } from '../../call/headers.js';
import type { RouteSettings } from '../../config/schema/route.js';
import { Cancellation } from '../../http/cancellation.js';
import type { ClientRequest, HeaderMap } from '../../http/exchange.js';
import { describeError, HttpProblem } from '../../http/problem.js';
import { MemoryBudgetError } from '../../json/memory-budget.js';
import type { DeclaredInputs } from '../../model/operations.js';
import type { Log } from '../../observe/log.js';
import { BodyMeter } from '../../overload/body-meter.js';
import type { Claimant } from '../../overload/fair-semaphore.js';
import { Overloaded } from '../../overload/overloaded.js';
import { CallRefused, NOT_ANSWERED } from '../../scope/refusal.js';
import type { Scope } from '../../scope/scope.js';
import type { LoneRead } from './lone-read.js';
import {
  failedPart,
  isGood,
  partFrom,
  type FailurePolicy,
  type Part,
  type PartUse,
  type Responder,
} from './part.js';

export interface PartRequest extends PartUse {
  method: string;
  path: string;
  search: string;
  body?: Buffer;
  /** It fetches something for the answer, and is not the client's own request. */
  isJoin?: boolean;
  /** For a batch: the paths on the route of the things that it fetches. */
  itemPaths?: readonly string[];
  /** More of the client's headers and cookies that the service gets, because its operation declares them. */
  declared?: DeclaredInputs;
  /** Tells the failures that the caller deals with. They don't mark the answer incomplete. */
  handles?: (status: number) => boolean;
}

/** When an endpoint's first call began and its last one ended, in milliseconds from the start of the fan-out. */
export interface Timing {
  start: number;
  end: number;
}

/** Stands between the services and everything that reads their responses, on a published route. */
export interface Screen {
  /** Throws for a call that may not be made. Otherwise gives the function that its part must pass. */
  prepare(endpoint: Endpoint, request: PartRequest): (part: Part) => Part;
  /** Whether properties of this name may have been taken out of a part. */
  hides(property: string): boolean;
}

interface FanOutParts {
  readonly screen: Screen | undefined;
  readonly route: RouteSettings;
  readonly endpoints: readonly Endpoint[];
  readonly policy: FailurePolicy;
  readonly log: Log;
}

/** Makes the calls of one read, turns each into a part, and keeps what the result must report about them. */
export class FanOut {
  readonly request: ClientRequest;
  readonly scope: Scope;
  readonly route: RouteSettings;
  readonly policy: FailurePolicy;
  /** The highest failing status of each endpoint, or part of a composite, that failed. */
  readonly failures = new Map<Responder, number>();
  readonly timings = new Map<Responder, Timing>();
  /** The headers of each good response, for what they say about caching. */
  readonly received: HeaderMap[] = [];
  /** Under the `fail` policy, the part that ended the fan-out. */
  fatalPart: Part | undefined;
  /** Set before the first call, for a read that one service declares. */
  lone: LoneRead | undefined;

  readonly #endpoints: readonly Endpoint[];
  readonly #log: Log;
  readonly #screen: Screen | undefined;
  readonly #startedAt = performance.now();
  readonly #claimant: Claimant;
  #common: Asker | undefined;

  constructor(request: ClientRequest, scope: Scope, { route, endpoints, policy, log, screen }: FanOutParts) {
    this.request = request;
    this.scope = scope;
    this.route = route;
    this.policy = policy;
    this.#endpoints = endpoints;
    this.#log = log;
    this.#screen = screen;
    scope.startClock(route.aggregation.timeout);
    // Under `fail`, one failure ends this read's calls, but not those of the request's other reads.
    const cancellation = policy === 'fail' ? new Cancellation() : scope.cancellation;
    if (policy === 'fail') scope.cancellation.add(cancellation);
    // Not the scope itself: a queue's map keeps what was deleted from it alive until the next full garbage collection.
    this.#claimant = { deadline: scope.deadline, cancellation };
  }

  endpoint(identifier: string): Endpoint {
    const endpoint = this.#endpoints.find((it) => it.identifier === identifier);
    if (!endpoint) throw new Error(`the route has no endpoint named ${identifier}`);
    return endpoint;
  }

  /** Whether a property of this name is private, and not for this caller. */
  hides(property: string): boolean {
    return this.#screen?.hides(property) ?? false;
  }

  /** Makes one call. Whatever goes wrong comes back as a failed part. */
  async call(endpoint: Endpoint, request: PartRequest): Promise<Part> {
    const start = performance.now() - this.#startedAt;
    const timing = this.timings.get(endpoint) ?? { start, end: start };
    this.timings.set(endpoint, timing);
    const { memory } = this.scope;
    const maxBytes = this.route.aggregation.max_body;
    const meter = new BodyMeter(memory);
    let part: Part;
    try {
      const call = this.#callFor(endpoint, request, meter);
      const lone = this.lone?.takes(endpoint, request) ? this.lone : undefined;
      // A lone read is screened by its forwarder.
      const sift = lone ? undefined : this.#screen?.prepare(endpoint, request);
      const found = lone ? lone.fetch(call, meter, maxBytes) : endpoint.service.fetch(call, maxBytes);
      const answer = found instanceof Promise ? await found : found;
      if (answer.status < 400) this.received.push(answer.headers);
      // A body that came in one piece, or from the cache, has not been charged yet.
      const waiting = meter.cover(answer.body.length);
      if (waiting) await waiting;
      const read = partFrom(endpoint, answer, request, memory);
      part = read instanceof Promise ? await read : read;
      if (sift) part = sift(part);
    } catch (error) {
      part = this.#partForError(endpoint, error);
    }
    if (!part.body) meter.refund();
    timing.end = performance.now() - this.#startedAt;
    if (!isGood(part) && !request.handles?.(part.status)) this.fail(part, request.isJoin);
    return part;
  }

  /** Marks the answer incomplete. A join never fails a write, which has happened by then. */
  fail(part: Part, isJoin = false): void {
    if (this.fatalPart) return;
    this.failures.set(part.endpoint, Math.max(part.status, this.failures.get(part.endpoint) ?? 0));
    if (this.policy !== 'fail' || (isJoin && !['GET', 'HEAD'].includes(this.request.method))) return;
    this.fatalPart = part;
    this.#claimant.cancellation.cancel(new Error('another call failed'));
  }

  /** Logs an error, unless it only says that the request was given up. */
  warn({ identifier: service }: Endpoint, error: unknown): void {
    const { scope } = this;
    if (error === this.#claimant.cancellation.reason || scope.isGivenUp(error)) return;
    this.#log.warn({ id: scope.caller.id, route: this.route.name, service }, describeError(error));
  }

  #callFor(endpoint: Endpoint, request: PartRequest, meter: BodyMeter): Call {
    const { scope, route } = this;
    const { method, search, body } = request;
    const ownPath = (path: string): string => {
      const own = endpoint.ownPath(path);
      if (own !== undefined) return own;
      throw new CallRefused(NOT_ANSWERED);
    };
    const path = ownPath(request.path);
    const asker = this.#askerFor(endpoint, request);
    const timeLeft = Math.max(1, Math.ceil(scope.deadline - performance.now()));
    return {
      method,
      // The route's bare path stands for the service's URL as it is written, with or without a last slash.
      path: path === '/' && (this.request.isBare || request.path === endpoint.settings.prefix) ? '' : path,
      search,
      headers: asker.headers,
      asker,
      body,
      timeout: Math.min(endpoint.settings.timeout ?? Infinity, route.aggregation.timeout, timeLeft),
      mayRetry: !route.no_buffer,
      itemPaths: request.itemPaths?.map(ownPath),
      scope,
      turn: request.isJoin ? { slots: endpoint.joinSlots, claimant: this.#claimant } : undefined,
      cancellation: this.#claimant.cancellation,
      meter,
      maxBytes: undefined,
    };
  }

  /** Holds the call's headers. The calls that need none of their own share one. */
  #askerFor({ isOwn }: Endpoint, { declared, body }: PartRequest): Asker {
    const { caller } = this.scope;
    const getsHost = isOwn && this.route.preserve_host;
    if (!declared && !getsHost && !body) return this.#commonAsker;
    const headers = declared ? this.#headersWith(declared) : Object.assign({}, this.#commonAsker.headers);
    if (getsHost) headers.host = caller.client.host;
    if (body) headers['content-encoding'] = caller.headers['content-encoding'];
    return new Asker(headers, this.scope);
  }

  get #commonAsker(): Asker {
    return (this.#common ??= new Asker(this.#carriedWith([]), this.scope));
  }

  #headersWith(declared: DeclaredInputs): HeaderMap {
    const headers = this.#carriedWith(declared.headers);
    const isDeclared = (pair: string): boolean => declared.cookies.includes(pair.split('=', 1)[0] ?? '');
    headers.cookie ??= this.scope.caller.cookie?.split(/;\s*/).filter(isDeclared).join('; ') || undefined;
    return headers;
  }

  #carriedWith(more: readonly string[]): HeaderMap {
    const names = [...CARRIED_HEADERS, 'content-type', ...this.route.aggregation.forward_headers, ...more];
    const headers = outgoingHeaders(this.scope.caller, names);
    headers.accept = 'application/json';
    headers['content-length'] = undefined;
    return headers;
  }

  #partForError(endpoint: Endpoint, error: unknown): Part {
    const { scope } = this;
    if (error instanceof CallRefused) {
      const { status, message, isFromEndpoint } = error;
      return isFromEndpoint ? { endpoint, status, text: message } : failedPart(endpoint, status, message);
    }
    // A call that is shared through the cache has an account of its own, and may have been shed by itself.
    if (error instanceof Overloaded) scope.memory.shed();
    this.warn(endpoint, error);
    if (error instanceof MemoryBudgetError) return failedPart(endpoint, 502, error.message);
    return error instanceof HttpProblem
      ? failedPart(endpoint, error.status, error.message)
      : failedPart(endpoint, 500, 'The call failed inside the gateway.');
  }
}
