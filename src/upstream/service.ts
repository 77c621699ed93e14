import { HttpProblem } from '../http/problem.js';
import { GIVEN_UP, type Observer } from '../observe/observer.js';
import { RecentCalls } from '../observe/recent-calls.js';
import { type Answer, type Call } from './call.js';
import { decompress } from './decompress.js';
import { runHooks, type CallHook } from './hooks.js';
import type { Instances } from './instances/instance.js';
import type { Reply } from './reply.js';
import { connect, send, type OpenTunnel } from './send.js';

export interface ServiceOptions {
  route: string;
  observers: readonly Observer[];
  hooks: readonly CallHook[];
}

/** An upstream or endpoint: the one way in which a request reaches a service. */
export class Service {
  readonly name: string;
  readonly recent = new RecentCalls();
  readonly #instances: Instances;
  readonly #options: ServiceOptions;

  constructor(name: string, instances: Instances, options: ServiceOptions) {
    this.name = name;
    this.#instances = instances;
    this.#options = options;
  }

  get instanceCount(): number {
    return this.#instances.all.length;
  }

  /** The instances that are in good health. */
  get instancesUp(): number {
    return this.#instances.upCount ?? this.instanceCount;
  }

  /** Resolves as soon as the answer's headers are in; its body streams. Redirects are not followed. */
  stream(call: Call): Promise<Reply> {
    return this.#observe(call);
  }

  /** Reads a whole answer within the call's time-out, following redirects within the service's origin. */
  async fetch(call: Call, maxBytes: number): Promise<Answer> {
    const { status, headers, body } = await this.#observe(call, maxBytes);
    const encoding = headers['content-encoding'];
    return {
      status,
      headers,
      body: encoding && body.length > 0 ? await decompress(body, String(encoding), maxBytes) : body,
    };
  }

  /** For a WebSocket, whose handshake `open` makes. */
  async connect(call: Call, open: OpenTunnel): Promise<void> {
    await this.#prepare(call);
    await connect(this.#instances, call, open);
  }

  close(): Promise<void> {
    return this.#instances.close();
  }

  async #observe(call: Call, maxBytes?: number): Promise<Reply> {
    const { route, observers, hooks } = this.#options;
    const { method, path, headers, exchange } = call;
    const observed = { route, service: this.name, method, path, headers, exchange };
    const ends = observers.map((observer) => observer.onCall?.(observed));
    const startedAt = performance.now();
    let status = GIVEN_UP;
    try {
      if (hooks.length > 0 || this.#instances.pending) await this.#prepare(call);
      const reply = await send(this.#instances, call, maxBytes);
      status = reply.status;
      return reply;
    } catch (error) {
      if (error instanceof HttpProblem) status = error.status;
      throw error;
    } finally {
      const ms = performance.now() - startedAt;
      if (status !== GIVEN_UP) this.recent.add(status, ms);
      for (const end of ends) end?.(status, ms);
    }
  }

  async #prepare(call: Call): Promise<void> {
    const { route, hooks } = this.#options;
    const { method, path, headers } = call;
    await this.#instances.pending;
    if (hooks.length > 0) await runHooks(hooks, { route, service: this.name, method, path, headers }, call);
  }
}
