import { HttpProblem } from '../http/problem.js';
import { withParameters } from '../http/query.js';
import { CallFailure, type Call, type Destination } from './call.js';
import { isOutage } from './instances/circuit-breaker.js';
import type { Instance, Instances } from './instances/instance.js';
import { Reply } from './reply.js';
import { StreamedBody } from './streamed-body.js';

const IDEMPOTENT_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

/**
 * Makes a call, and once more where that is safe and may help. Given `maxBytes` it reads the whole
 * answer and follows redirects, all within the call's time-out.
 */
export async function send(instances: Instances, firstCall: Call, maxBytes?: number): Promise<Reply> {
  const startedAt = performance.now();
  const isWhole = maxBytes !== undefined;
  let call = firstCall;
  let instance = pickOrFail(instances);
  let destination = destinationAt(instance, call);
  let { mayRetry, timeout } = call;
  for (let redirects = 0; ;) {
    const reply = dispatch(instance, destination, call, timeout, maxBytes);
    let failure: Error | undefined;
    try {
      await reply.ready;
    } catch (error) {
      failure = error as Error;
    }
    const kind = failure instanceof CallFailure ? failure.kind : undefined;
    const isNetworkError = kind === 'unreachable' || kind === 'broken';
    if (isNetworkError || kind === 'slow' || isOutage(reply.status)) instance.breaker?.failed();
    else if (!failure) instance.breaker?.succeeded();

    const isWorthRetrying = isNetworkError || (!isWhole && (reply.status === 502 || reply.status === 504));
    const other = isWorthRetrying && mayRetry && isSafeToRepeat(call, reply) && instances.pick(instance);
    if (other) {
      reply.discard();
      [mayRetry, call, instance] = [false, firstCall, other];
      destination = destinationAt(instance, call);
    } else {
      if (failure) throw failure;
      const next = isWhole && followRedirect(call, destination, reply);
      reply.wasRedirected = redirects > 0;
      if (!next) return reply;
      if (++redirects > MAX_REDIRECTS) throw new CallFailure('redirected');
      // A redirect shows that the service has acted on the first request.
      mayRetry &&= IDEMPOTENT_METHODS.has(firstCall.method);
      [call, destination] = next;
    }
    if (isWhole) timeout = Math.max(1, Math.round(call.timeout - (performance.now() - startedAt)));
  }
}

export type OpenTunnel = (destination: Destination) => Promise<void>;

/** Opens a WebSocket, which `open` connects by its own means. */
export async function connect(instances: Instances, call: Call, open: OpenTunnel): Promise<void> {
  const instance = pickOrFail(instances);
  if (!instance.breaker) throw new HttpProblem(501, 'This service takes no WebSocket.');
  try {
    await open(destinationAt(instance, call));
    instance.breaker.succeeded();
  } catch (error) {
    if (error instanceof CallFailure && !call.cancellation?.reason) instance.breaker.failed();
    throw error;
  }
}

export function pickOrFail(instances: Instances): Instance {
  const instance = instances.pick();
  if (!instance) throw new CallFailure('open');
  return instance;
}

export function destinationAt(
  { address, fixedHeaders }: Instance,
  { path, search, headers }: Call,
): Destination {
  return {
    address,
    target:
      (path === '' ? address.ownPath : address.basePath + path) + withParameters(search, address.search),
    headers: fixedHeaders ? { ...headers, ...fixedHeaders } : headers,
  };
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
  instance.dispatch(
    { method: call.method, path: target, headers, body: body as Buffer | undefined },
    reply,
    call.exchange,
  );
  return reply;
}

export const MAX_REDIRECTS = 5;

const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** The call that a redirect asks for, if the reply is one. Another origin never gets the caller's identity. */
function followRedirect(
  call: Call,
  from: Destination,
  { status, headers }: Reply,
): [Call, Destination] | undefined {
  if (!REDIRECTS.has(status) || typeof headers.location !== 'string') return undefined;
  const { address } = from;
  const url = URL.parse(headers.location, address.origin + from.target);
  if (url?.origin !== address.origin) throw new CallFailure('redirected');
  const next = { ...from, target: url.pathname + withParameters(url.search, address.search) };
  const becomesGet = status === 303 ? call.method !== 'HEAD' : status < 303 && call.method === 'POST';
  if (!becomesGet) return [call, next];
  next.headers = { ...from.headers, 'content-type': undefined, 'content-encoding': undefined };
  return [{ ...call, method: 'GET', body: undefined }, next];
}
