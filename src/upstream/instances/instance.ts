import type { Dispatcher } from 'undici';
import type { Exchange } from '../../http/exchange.js';
import type { ServiceAddress } from '../address.js';
import type { Reply } from '../reply.js';
import type { CircuitBreaker } from './circuit-breaker.js';

export type FixedHeaders = Readonly<Record<string, string>>;

/** One running copy of a service. */
export interface Instance {
  readonly address: ServiceAddress;
  /** From the config and the URL. They win over a call's own. */
  readonly fixedHeaders: FixedHeaders | undefined;
  /** Absent for a handler in this process, which can't be down. */
  readonly breaker?: CircuitBreaker;
  dispatch(options: Dispatcher.DispatchOptions, reply: Reply, exchange?: Exchange): void;
}

/** Where a service's calls go. */
export interface Instances {
  /** Present until the instances are first known. */
  readonly pending?: Promise<void>;
  readonly all: readonly Instance[];
  /** How many of them are in good health. Absent: all. */
  readonly upCount?: number;
  /** The instance for the next call, if possible another than `avoided`. None while every circuit is open. */
  pick(avoided?: Instance): Instance | undefined;
  close(): Promise<void>;
}
