import type { IncomingMessage } from 'node:http';
import type { Exchange, HeaderMap } from '../http/exchange.js';
import type { HttpProblem } from '../http/problem.js';
import type { Scope } from '../scope/scope.js';

/** What is known of a request. It fills as the request moves on. */
export interface RequestRecord {
  readonly request: IncomingMessage;
  /** What it runs on. A request that has been piped on may lose its own `socket`. */
  readonly socket: { destroy(): unknown };
  readonly id: string;
  readonly startedAt: number;
  route?: string;
  exchange?: Exchange;
  scope?: Scope;
  /** When its answer began. A download, an event stream or a WebSocket goes on after that. */
  answeredAt?: number;
  /** Why it was refused, if a stage threw. */
  problem?: HttpProblem;
}

/** A call that is about to go out. */
export interface ObservedCall {
  route: string;
  service: string;
  method: string;
  path: string;
  /** With its `?`, or ''. It may hold a code or a key, so it is not for a log or a trace. */
  search: string;
  /** The path may hold the value of a private field, so only the caller may be shown it. */
  isPathPrivate?: boolean;
  /** Other calls may share this object, so an observer that adds a header puts a copy in its place. */
  headers: HeaderMap;
  /** Its `record` is the one that `onRequest` got. Absent when the gateway calls for itself. */
  scope: Scope | undefined;
  /** Why the cache makes the call, if it does: a caller waits for it, or it renews an answer in the background. */
  cache?: 'miss' | 'refresh';
}

/** How the cache served a read. `collapsed`: it shared another's call. `revalidated`: the service said 304. */
export type CacheResult = 'hit' | 'stale' | 'collapsed' | 'revalidated' | 'miss';

/** A read that passed through a route's cache. */
export interface CacheRead extends Omit<ObservedCall, 'headers' | 'cache'> {
  result: CacheResult;
  status: number;
  ms: number;
}

/** One try of a call that failed at an instance. */
export interface FailedAttempt {
  route: string;
  service: string;
  instance: string;
  isRetried: boolean;
}

/** Told how a request or call ended. A status of 499 means that it was given up first. */
export type OnEnd = (status: number, ms: number) => void;

export const GIVEN_UP = 499;

/** Something that watches traffic: the access log, metrics, traces. */
export interface Observer {
  onRequest?(record: RequestRecord): OnEnd | undefined;
  onCall?(call: ObservedCall): OnEnd | undefined;
  onAttemptFailed?(attempt: FailedAttempt): void;
  onCacheRead?(read: CacheRead): void;
  /** After the last request: hands over what is still held. */
  close?(): Promise<void>;
}

/** The path for a log or a trace. The query is left out: it may hold a code or a key. */
export function pathOf(request: IncomingMessage): string | undefined {
  return request.url?.replace(/^\w+:\/\/[^/?]*|\?.*/gs, '');
}
