import type { Exchange } from '../http/exchange.js';
import type { Json } from '../json/value.js';
import type { FanOut, PartRequest } from './fan-out.js';
import type { MergeRules } from './merge.js';
import type { Part } from './part.js';

export interface Gathered {
  /** The answers to the request itself. They decide the status; joins don't. */
  readonly parts: readonly Part[];
  readonly value: Json;
}

export type Gather = (fanOut: FanOut, request: PartRequest, rules: MergeRules) => Promise<Gathered>;

/** `plain`: no service declares it. `not allowed`: it would have to fan out, and its method may not. */
export type Ruling = 'plain' | 'not allowed' | 'answered' | Gather;

/** What takes over the `merge` strategy on a route with documents or joins. */
export interface Federated {
  rule(exchange: Exchange, method: string, mayFanOut: boolean): Promise<Ruling>;
}
