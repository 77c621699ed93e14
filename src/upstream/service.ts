import { withParameters } from '../http/query.js';
import type { Answer, Call, Destination } from './call.js';
import { decompress } from './decompress.js';
import { CallFailure } from './failure.js';
import type { Instance, Instances } from './instance.js';
import { followRedirect, MAX_REDIRECTS } from './redirect.js';
import { Reply } from './reply.js';
import { StreamedBody } from './streamed-body.js';

const IDEMPOTENT_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

/** An upstream or endpoint: the one way in which a request reaches a service. */
export class Service {
  readonly name: string;
  readonly #instances: Instances;
  readonly #fixedHeaders: Readonly<Record<string, string>>;

  constructor(name: string, instances: Instances, fixedHeaders: Readonly<Record<string, string>> = {}) {
    this.name = name;
    this.#instances = instances;
    this.#fixedHeaders = fixedHeaders;
  }

  /** Resolves as soon as the answer's headers are in; its body streams. Redirects are not followed. */
  stream(call: Call): Promise<Reply> {
    return this.#send(call);
  }

  /** Reads a whole answer within the call's time-out, following redirects within the service's origin. */
  async fetch(call: Call, maxBytes: number): Promise<Answer> {
    const { status, headers, body } = await this.#send(call, maxBytes);
    const encoding = headers['content-encoding'];
    return {
      status,
      headers,
      body: encoding && body.length > 0 ? await decompress(body, String(encoding), maxBytes) : body,
    };
  }

  /** For a call that is made elsewhere, as a WebSocket's is. */
  destination(call: Call): Destination {
    return this.#destinationAt(this.#instances.pick(), call);
  }

  close(): Promise<void> {
    return this.#instances.close();
  }

  async #send(firstCall: Call, maxBytes?: number): Promise<Reply> {
    const startedAt = performance.now();
    let call = firstCall;
    let instance = this.#instances.pick();
    let destination = this.#destinationAt(instance, call);
    let mayRetry = call.mayRetry;
    for (let redirects = 0, timeout = call.timeout; ;) {
      const reply = dispatch(instance, destination, call, timeout, maxBytes);
      let failure: Error | undefined;
      try {
        await reply.ready;
      } catch (error) {
        failure = error as Error;
      }
      const isWorthRetrying = failure
        ? failure instanceof CallFailure && (failure.kind === 'unreachable' || failure.kind === 'broken')
        : maxBytes === undefined && (reply.status === 502 || reply.status === 504);
      if (isWorthRetrying && mayRetry && isSafeToRepeat(call, reply)) {
        reply.discard();
        mayRetry = false;
        call = firstCall;
        instance = this.#instances.pick(instance);
        destination = this.#destinationAt(instance, call);
      } else {
        if (failure) throw failure;
        const next = maxBytes === undefined ? undefined : followRedirect(call, destination, reply);
        if (!next) return reply;
        if (++redirects > MAX_REDIRECTS) throw new CallFailure('redirected');
        // A redirect shows that the service has acted on the first request.
        mayRetry &&= IDEMPOTENT_METHODS.has(firstCall.method);
        [call, destination] = next;
      }
      if (maxBytes !== undefined)
        timeout = Math.max(1, Math.round(call.timeout - (performance.now() - startedAt)));
    }
  }

  #destinationAt({ address }: Instance, { path, search, headers }: Call): Destination {
    const { authorization } = address;
    return {
      address,
      target:
        (path === '' ? address.ownPath : address.basePath + path) + withParameters(search, address.search),
      headers: { ...headers, ...(authorization && { authorization }), ...this.#fixedHeaders },
    };
  }
}

function isSafeToRepeat({ method, body }: Call, { wasSent }: Reply): boolean {
  return (!wasSent || IDEMPOTENT_METHODS.has(method)) && (!(body instanceof StreamedBody) || body.canReplay);
}

function dispatch(
  instance: Instance,
  { target, headers }: Destination,
  call: Call,
  timeout: number,
  maxBytes?: number,
): Reply {
  const reply = new Reply(instance.address, timeout, call.cancellation, maxBytes);
  const body = call.body instanceof StreamedBody ? call.body.stream(() => reply.extend()) : call.body;
  // undici takes any async iterable as a body, though its types name only streams.
  instance.dispatcher.dispatch(
    { method: call.method, path: target, headers, body: body as Buffer | undefined },
    reply,
  );
  return reply;
}
