import type { IncomingMessage } from 'node:http';
import type { Exchange, HeaderMap } from '../http/exchange.js';

/** What is known of a request. It fills as the request moves on. */
export interface RequestRecord {
  readonly request: IncomingMessage;
  readonly id: string;
  readonly startedAt: number;
  route?: string;
  exchange?: Exchange;
}

/** A call that is about to go out. An observer may add to its headers. */
export interface ObservedCall {
  route: string;
  service: string;
  method: string;
  path: string;
  headers: HeaderMap;
  exchange: Exchange | undefined;
}

/** Told how a request or call ended. A status of 499 means that it was given up first. */
export type OnEnd = (status: number, ms: number) => void;

export const GIVEN_UP = 499;

/** Something that watches traffic: the access log, metrics, traces. */
export interface Observer {
  onRequest?(record: RequestRecord): OnEnd | undefined;
  onCall?(call: ObservedCall): OnEnd | undefined;
}
