import type { Exchange } from '../../http/exchange.js';
import type { CacheResult } from '../../observe/observer.js';
import type { Call } from '../call.js';
import type { Reply } from '../reply.js';
import { callerKey, urlKey } from './keys.js';
import { demandsOf, type Demands } from './policy.js';

/** The service behind the cache. */
export interface Origin {
  readonly name: string;
  /** Its `cache_ttl`, in milliseconds. */
  readonly ttl: number | undefined;
  /** A handler in this process, which also sees what middleware has put in `ctx.state`. */
  readonly seesState: boolean;
  /** Given `maxBytes`, it reads the whole answer and follows redirects. */
  send(call: Call, maxBytes?: number): Promise<Reply>;
}

/** One GET or HEAD on its way through the cache. */
export class Read {
  readonly origin: Origin;
  readonly call: Call;
  readonly exchange: Exchange;
  readonly maxBytes: number | undefined;
  readonly demands: Demands;
  /** Where an answer for everyone is kept. */
  readonly publicKey: string;
  result: CacheResult = 'miss';
  readonly #hookHeaders: readonly string[] | undefined;
  #ownKey: string | undefined;

  constructor(
    origin: Origin,
    call: Call,
    exchange: Exchange,
    maxBytes?: number,
    hookHeaders?: readonly string[],
  ) {
    this.origin = origin;
    this.call = call;
    this.exchange = exchange;
    this.maxBytes = maxBytes;
    this.demands = demandsOf(call.headers);
    this.publicKey = urlKey(origin.name, call);
    this.#hookHeaders = hookHeaders;
  }

  /** Where an answer for this caller alone is kept. Undefined: it can't be told who that is. */
  get ownKey(): string | undefined {
    const { origin, call, exchange } = this;
    if (origin.seesState && hasOwnState(exchange)) return undefined;
    return (this.#ownKey ??= `${this.publicKey}\ncaller${callerKey(call.headers, exchange, this.#hookHeaders)}`);
  }

  /** Whether the service, asked as the caller asks, would send the whole answer. */
  get isPlain(): boolean {
    const { method, headers } = this.call;
    return (
      method === 'GET' &&
      (headers.range ?? headers['if-none-match'] ?? headers['if-modified-since']) === undefined
    );
  }
}

function hasOwnState({ ctx, identity }: Exchange): boolean {
  const { user, ...rest } = ctx.state as Record<string, unknown>;
  return (user !== undefined && user !== identity?.user) || Reflect.ownKeys(rest).length > 0;
}

/** False for a call that the cache must leave to the service. */
export function isCacheable({ method, body, headers }: Call): boolean {
  if ((method !== 'GET' && method !== 'HEAD') || body !== undefined) return false;
  if ((headers['if-match'] ?? headers['if-unmodified-since']) !== undefined) return false;
  if (/no-store/i.test(String(headers['cache-control'] ?? ''))) return false;
  // A GET that stands for another method would leave that method's answer to everyone.
  return !Object.keys(headers).some((name) => OVERRIDE.test(name));
}

const OVERRIDE = /^x.(?:http.method|method.override)/;
