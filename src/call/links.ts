import { inNextBatch } from '../http/batch.js';
import { HttpProblem } from '../http/problem.js';
import { GIVEN_UP, type Observer } from '../observe/observer.js';
import type { RecentCalls } from '../observe/recent-calls.js';
import { CallRefused, type Refusal } from '../scope/refusal.js';
import type { Scope, Target, TargetService } from '../scope/scope.js';
import { Asker } from './cache/asker.js';
import type { Cache } from './cache/cache.js';
import { isCacheable, Read, type Origin } from './cache/read.js';
import type { Call, StreamedAnswer } from './call.js';
import { runHooks, type CallHook } from './hooks.js';
import type { Reply } from './reply.js';

// The links of the chain that every call goes down. Each takes the next link, and gives a function like it.

/** It gives no promise when the cache has the answer at hand, and may throw at once. */
export type Link<Result = StreamedAnswer> = (call: Call) => Result | Promise<Result>;

/** A link below the cache, where every call reaches the service. */
export type Send = (call: Call) => Promise<Reply>;

/** The names under which hooks and observers know a service. */
export interface Names {
  readonly route: string;
  readonly service: string;
}

/** Refuses what this caller may not fetch, and counts the rest. Each key of a batch is judged as its own URL. */
export function guarded<Result>(service: TargetService, next: Link<Result>): Link<Result> {
  function pass(
    call: Call,
    scope: Scope,
    target: Target,
    refusal: Refusal | undefined,
  ): Result | Promise<Result> {
    if (refusal) throw new CallRefused(refusal);
    scope.countCall();
    scope.lastTarget = target;
    return next(call);
  }
  return (call) => {
    const { scope, method, path, search, isAdmitted, itemPaths } = call;
    // What the gateway fetches for itself, such as a document, has no caller.
    if (!scope) return next(call);
    const target = { service, method, path, search, isAdmitted };
    const verdict = scope.guard.judge(scope, target);
    if (verdict === undefined && !itemPaths) return pass(call, scope, target, undefined);
    const verdicts = [verdict];
    for (const item of itemPaths ?? [])
      verdicts.push(scope.guard.judge(scope, { service, method, path: item, search: '' }));
    if (!verdicts.some((it) => it instanceof Promise))
      return pass(call, scope, target, verdicts.find(Boolean) as Refusal | undefined);
    return Promise.all(verdicts.map(async (it) => it)).then((all) =>
      pass(call, scope, target, all.find(Boolean)),
    );
  };
}

/** Runs the application's `onCall` hooks. They run on a cache hit too: they may refuse, or add what names the caller. */
export function hooked<Result>(hooks: readonly CallHook[], names: Names, next: Link<Result>): Link<Result> {
  async function runThenPass(call: Call): Promise<Result> {
    const { method, path, headers: before } = call;
    const headers = (call.headers = { ...before });
    call.asker = undefined;
    await runHooks(hooks, { ...names, method, path, headers }, call);
    call.hookHeaders = Object.keys(headers).filter((name) => headers[name] !== before[name]);
    return next(call);
  }
  // Hooks may be added while the gateway runs.
  return (call) => (hooks.length > 0 ? runThenPass(call) : next(call));
}

/** Answers a read from the route's cache where it can, and has a write drop what it changes. */
export function cached(cache: Cache, origin: Origin, names: Names, observers: readonly Observer[]): Link {
  function report(
    { call: { method, path, search }, scope, result }: Read,
    status: number,
    startedAt: number,
  ): void {
    const { route, service } = names;
    const read = {
      route,
      service,
      method,
      path,
      search,
      scope,
      result,
      status,
      ms: performance.now() - startedAt,
    };
    for (const observer of observers) observer.onCacheRead?.(read);
  }
  return (call) => {
    const { scope } = call;
    // What the gateway fetches for itself is polled at its own pace.
    if (!scope) return origin.send(call);
    const asker = call.asker ?? new Asker(call.headers, scope, call.hookHeaders);
    if (!isCacheable(call, asker)) return cache.pass(origin, call);
    const startedAt = performance.now();
    const read = new Read(origin, call, asker);
    const succeed = (answer: StreamedAnswer): StreamedAnswer => {
      report(read, answer.status, startedAt);
      return answer;
    };
    const found = cache.read(read);
    if (!(found instanceof Promise)) return succeed(found);
    return found.then(succeed, (error: unknown) => {
      report(read, statusOfError(error), startedAt);
      throw error;
    });
  };
}

/** Holds a call to the request's deadline, and a join to `join_concurrency`. A cache hit needs neither. */
export function inTurn(next: Send): Send {
  function passInTime(call: Call, scope: Scope): Promise<Reply> {
    // Whole milliseconds let Node keep these timers in one list.
    const timeLeft = Math.ceil(scope.deadline - performance.now());
    if (timeLeft <= 0) return Promise.reject(outOfTime(scope, 'The request ran out of time.'));
    call.timeout = Math.min(call.timeout, timeLeft);
    return next(call);
  }
  async function waitForTurn(call: Call, scope: Scope, { slots, claimant }: Turn): Promise<Reply> {
    if (!slots.tryAcquire() && !(await slots.acquire(claimant))) {
      throw (
        claimant.cancellation.reason ??
        outOfTime(scope, 'The request ran out of time waiting for its turn (join_concurrency).')
      );
    }
    try {
      return await passInTime(call, scope);
    } finally {
      // undici frees the connection on the next turn; a call before that would open another.
      inNextBatch(() => slots.release());
    }
  }
  return (call) => {
    const { scope, turn } = call;
    // No request waits for a refresh of the cache.
    if (!scope || scope.deadline === Infinity || call.cache === 'refresh') return next(call);
    return turn ? waitForTurn(call, scope, turn) : passInTime(call, scope);
  };
}

type Turn = NonNullable<Call['turn']>;

/** If the gateway itself kept the request waiting for memory, the request is shed and no service is blamed. */
function outOfTime({ memory }: Scope, reason: string): Error {
  return memory.shedIfDelayed() ?? new CallRefused({ status: 504, reason });
}

/** Tells metrics, traces and the status page about a call that goes out. */
export function observed(
  observers: readonly Observer[],
  names: Names,
  recent: RecentCalls,
  isPathPrivate: boolean,
  next: Send,
): Send {
  const { route, service } = names;
  return async (call) => {
    const { method, path, search, headers, scope, cache } = call;
    const seen = { route, service, method, path, search, isPathPrivate, headers, scope, cache };
    const ends = observers.map((observer) => observer.onCall?.(seen));
    call.headers = seen.headers;
    const startedAt = performance.now();
    let status = GIVEN_UP;
    let reply: Reply | undefined;
    try {
      reply = await next(call);
      status = reply.status;
      return reply;
    } catch (error) {
      status = statusOfError(error);
      throw error;
    } finally {
      const ms = performance.now() - startedAt;
      // What the gateway fetches for itself would hide how its callers fare.
      if (scope && status !== GIVEN_UP) {
        const number = recent.add(status, ms);
        if (reply) reply.onFault = () => recent.fail(number);
      }
      for (const end of ends) end?.(status, ms);
    }
  };
}

function statusOfError(error: unknown): number {
  return error instanceof HttpProblem ? error.status : GIVEN_UP;
}
