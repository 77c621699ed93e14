import { buildConnector, Pool, type Dispatcher } from 'undici';
import type { ServiceAddress } from './address.js';
import type { Trust } from './trust.js';

/** One running copy of a service, with its connections. */
export class Instance {
  readonly address: ServiceAddress;
  readonly dispatcher: Dispatcher;

  constructor(address: ServiceAddress, dispatcher: Dispatcher) {
    this.address = address;
    this.dispatcher = dispatcher;
  }
}

/** Where a service's calls go. */
export interface Instances {
  /** The instance for the next call, if possible another than `avoided`. */
  pick(avoided?: Instance): Instance;
  close(): Promise<void>;
}

export function createPool(origin: string, trust: Trust): Pool {
  const connect = buildConnector(trust);
  return new Pool(origin, {
    // undici would check the certificate against the Host header, which `preserve_host` leaves to the client.
    connect: (options, done) => connect({ ...options, servername: undefined }, done),
    // Calls keep their own time, and a quiet stream is never cut.
    headersTimeout: 0,
    bodyTimeout: 0,
    // Below the 5 s after which many servers close an idle connection, so that we close it first.
    keepAliveTimeout: 4000,
    maxHeaderSize: 64 * 1024,
  });
}
