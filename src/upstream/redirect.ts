import { withParameters } from '../http/query.js';
import type { Call, Destination } from './call.js';
import { CallFailure } from './failure.js';
import type { Reply } from './reply.js';

export const MAX_REDIRECTS = 5;

const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** The call that a redirect asks for, if the reply is one. Another origin never gets the caller's identity. */
export function followRedirect(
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
