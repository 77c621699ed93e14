import type { Observer } from '../observe/observer.js';
import type { RecentCalls } from '../observe/recent-calls.js';
import type { ServiceAddress } from './address.js';
import type { Cache } from './cache/cache.js';
import { KeptAnswer } from './cache/kept-answer.js';
import type { Answer, Call, StreamedAnswer } from './call.js';
import { connectWith, credentialed, type Credential } from './credential.js';
import { decompress } from './decompress.js';
import type { CallHook } from './hooks.js';
import type { Lease } from './instances/health-records.js';
import type { HealthState } from './instances/health.js';
import type { Instances } from './instances/instance.js';
import { cached, guarded, hooked, inTurn, observed, type Link, type Send } from './links.js';
import { connect, send, type OpenTunnel } from './send.js';

export interface ServiceOptions {
  route: string;
  observers: readonly Observer[];
  hooks: readonly CallHook[];
  recent: Lease<RecentCalls>;
  /** The route's. */
  cache?: Cache;
  cacheTtl?: number;
  isInProcess?: boolean;
  credential?: Credential;
  /** A join or a composite may put a private field's value into a call's path. */
  hasPrivatePaths?: boolean;
}

/**
 * An upstream or endpoint. Every call to it goes down one chain:
 * may this caller? → hooks → cache → deadline and turn → credential → observers → retries, redirects and transport.
 */
export class Service {
  readonly name: string;
  readonly recent: RecentCalls;
  readonly credential: Credential | undefined;
  readonly #instances: Instances;
  readonly #lease: Lease<RecentCalls>;
  readonly #chain: Link;
  /** The links that come before the cache. A WebSocket passes these alone. */
  readonly #checked: <Result>(next: Link<Result>) => Link<Result>;

  constructor(name: string, instances: Instances, options: ServiceOptions) {
    const { route, observers, hooks, cache, cacheTtl: ttl, isInProcess: seesState = false } = options;
    const names = { route, service: name };
    this.name = name;
    this.#lease = options.recent;
    this.recent = options.recent.value;
    this.credential = options.credential;
    this.#instances = instances;
    this.#checked = (next) => guarded(this, hooked(hooks, names, next));
    const transport: Send = (call) =>
      instances.pending?.then(() => send(this, instances, call)) ?? send(this, instances, call);
    const outgoing = inTurn(
      credentialed(
        this.credential,
        observed(observers, names, this.recent, options.hasPrivatePaths ?? false, transport),
      ),
    );
    this.#chain = this.#checked(
      cache ? cached(cache, { name, ttl, seesState, send: outgoing }, names, observers) : outgoing,
    );
  }

  get address(): ServiceAddress | undefined {
    return this.#instances.all[0]?.address;
  }

  get instanceCount(): number {
    return this.#instances.all.length;
  }

  /** The instances that are in good health. */
  get instancesUp(): number {
    return this.#instances.upCount ?? this.instanceCount;
  }

  /** One for each instance. A handler in this process is always there, so its latest call decides. */
  get states(): HealthState[] {
    return this.#instances.all.map(
      ({ health }) => health?.state ?? (this.recent.isFailing ? 'failing' : 'up'),
    );
  }

  /** Brings `states` up to date. */
  async look(): Promise<void> {
    await Promise.all(this.#instances.all.map(async ({ health }) => health?.look()));
  }

  /** Gives the answer as soon as its headers are in; its body streams. Redirects are not followed. */
  stream(call: Call): StreamedAnswer | Promise<StreamedAnswer> {
    return this.#chain(call);
  }

  /**
   * Reads a whole answer within the call's time-out, following redirects within the service.
   * Like the chain, it gives no promise for a cache hit, and may throw at once.
   */
  fetch(call: Call, maxBytes: number): Answer | Promise<Answer> {
    call.maxBytes = maxBytes;
    const found = this.#chain(call);
    return found instanceof Promise
      ? found.then((answer) => wholeOf(answer, maxBytes, call.meter))
      : wholeOf(found, maxBytes, call.meter);
  }

  /** For a WebSocket, whose handshake `open` makes. */
  async connect(call: Call, open: OpenTunnel): Promise<void> {
    await this.#instances.pending;
    const { credential } = this;
    await this.#checked((checked) =>
      credential
        ? connectWith(credential, this.#instances, checked, open)
        : connect(this.#instances, checked, open),
    )(call);
  }

  close(): Promise<void> {
    this.#lease.release();
    return this.#instances.close();
  }
}

function wholeOf(source: StreamedAnswer, maxBytes: number, meter: Call['meter']): Answer | Promise<Answer> {
  const { status, headers, body } = source;
  const encoding = headers['content-encoding'];
  if (!encoding || body.length === 0)
    return { status, headers, body, isKept: source instanceof KeptAnswer, source };
  return decompress(body, String(encoding), maxBytes, meter).then((plain) => ({
    status,
    headers,
    body: plain,
    source,
  }));
}
