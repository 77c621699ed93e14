import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isTransferCoded } from '../http/body.js';
import { HttpProblem } from '../http/problem.js';

/** A route may rightly see a request twice: once to aggregate it, and once as an endpoint of its own. */
const MAX_VISITS = 2;
const MAX_GATEWAYS = 10;

/** The client's `X-Request-Id` if it is harmless in a log, else a new one. */
export function requestIdOf({ headers }: IncomingMessage): string {
  const given = headers['x-request-id'];
  return typeof given === 'string' && /^[\w.:=+/@-]{1,128}$/.test(given) ? given : randomUUID();
}

/** RFC 9112, 6.1. A server in front may see such a body end elsewhere, so the connection is not used again. */
export function refuseOddFraming({ headers, httpVersion }: IncomingMessage): void {
  if (headers['transfer-encoding'] === undefined) return;
  const closing = { headers: { connection: 'close' } };
  if (httpVersion !== '1.1') throw new HttpProblem(400, 'Transfer-Encoding needs HTTP/1.1.', closing);
  if (isTransferCoded(headers)) throw new HttpProblem(501, 'The only transfer coding is chunked.', closing);
}

/** `mark` is the route's own entry in `Via`. Replicas have other marks, so all gateways are counted too. */
export function refuseLoop({ headers: { via } }: IncomingMessage, mark: string): void {
  if (via === undefined) return;
  if (via.split(mark).length > MAX_VISITS || via.split(' meldgate-').length > MAX_GATEWAYS) {
    throw new HttpProblem(508, 'The request goes round in a loop.');
  }
}
