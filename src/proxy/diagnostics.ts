import type { Exchange, HeaderMap } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';

/**
 * The rules for OPTIONS and TRACE. True when the gateway has answered as the last hop;
 * otherwise `Max-Forwards` in the `outgoing` headers counts one hop less (RFC 9110, 7.6.2).
 */
export function endsHere(
  { ctx, method }: Exchange,
  outgoing: HeaderMap,
  routeMethods: readonly string[],
): boolean {
  if (method !== 'OPTIONS' && method !== 'TRACE') return false;
  // Its echo would show the client the tokens and passwords that the gateway adds.
  if (method === 'TRACE' && !routeMethods.includes(method))
    throw new HttpProblem(501, 'TRACE is not passed on.');
  const hops = String(outgoing['max-forwards']);
  if (!/^\d{1,15}$/.test(hops)) return false;
  if (Number(hops) > 0) {
    outgoing['max-forwards'] = String(Number(hops) - 1);
    return false;
  }
  ctx.status = 204;
  return true;
}
