import { buildConnector, Pool, type Dispatcher } from 'undici';
import type { Trust } from '../../config/trust.js';
import type { ServiceAddress } from '../address.js';
import { Reply } from '../reply.js';
import { CircuitBreaker, isOutage } from './circuit-breaker.js';
import type { FixedHeaders, Instance } from './instance.js';

export interface RemoteOptions {
  trust: Trust;
  /** How long a probe may take, in milliseconds. */
  timeout: number;
  fixedHeaders: FixedHeaders;
  onCircuitChange(origin: string, isOpen: boolean): void;
}

/** An instance on the network, with its pool of connections and its circuit breaker. */
export class Remote implements Instance {
  readonly address: ServiceAddress;
  readonly fixedHeaders: FixedHeaders | undefined;
  readonly breaker: CircuitBreaker;
  readonly #pool: Dispatcher;

  constructor(address: ServiceAddress, options: RemoteOptions) {
    const connect = buildConnector(options.trust);
    const { authorization } = address;
    const fixedHeaders = { ...(authorization && { authorization }), ...options.fixedHeaders };
    this.address = address;
    this.fixedHeaders = Object.keys(fixedHeaders).length > 0 ? fixedHeaders : undefined;
    this.breaker = new CircuitBreaker(
      () => this.#probe(options.timeout),
      (isOpen) => options.onCircuitChange(address.origin, isOpen),
    );
    this.#pool = new Pool(address.origin, {
      // undici would check the certificate against the Host header, which `preserve_host` leaves to the client.
      connect: (target, done) => connect({ ...target, servername: undefined }, done),
      // Calls keep their own time, and a quiet stream is never cut.
      headersTimeout: 0,
      bodyTimeout: 0,
      // Below the 5 s after which many servers close an idle connection, so that we close it first.
      keepAliveTimeout: 4000,
      maxHeaderSize: 64 * 1024,
    });
  }

  dispatch(options: Dispatcher.DispatchOptions, reply: Reply): void {
    this.#pool.dispatch(options, reply);
  }

  /** Closes once the calls under way are done. */
  retire(): Promise<void> {
    this.breaker.stop();
    return this.#pool.close();
  }

  close(): Promise<void> {
    this.breaker.stop();
    return this.#pool.destroy();
  }

  async #probe(timeout: number): Promise<boolean> {
    const { ownPath, search } = this.address;
    const reply = new Reply(this.address, timeout);
    const headers = { 'user-agent': 'meldgate-probe', ...this.fixedHeaders };
    this.dispatch({ method: 'HEAD', path: ownPath + search, headers }, reply);
    return reply.ready.then(
      () => !isOutage(reply.status),
      () => false,
    );
  }
}
