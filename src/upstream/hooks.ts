import type { HeaderMap } from '../http/exchange.js';
import type { HandlerContext } from './handler.js';

/** A call that is about to go to a service. */
export interface OutgoingCall {
  readonly route: string;
  /** The endpoint's identifier, or the route's for its upstream. */
  readonly service: string;
  readonly method: string;
  /** Below the service's URL, without the query. */
  readonly path: string;
  /** Yours to change. Names are in lower case. */
  readonly headers: HeaderMap;
}

/** `incoming` is the request that caused the call. It is absent when the gateway fetches a schema for itself. */
export type CallHook = (call: OutgoingCall, incoming: HandlerContext | undefined) => unknown;
