import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isTransferCoded } from '../http/body.js';
import { HttpProblem } from '../http/problem.js';
import { canonicalPath } from './paths.js';

/** What a request asks for. */
export interface RequestTarget {
  authority: string;
  path: string;
  search: string;
}

const AUTHORITY = /^(?:(?:[\w.~-]+|\[[\da-f:.]+\])(?::\d{0,5})?)?$/i;

export function isAuthority(text: string): boolean {
  return AUTHORITY.test(text);
}

export function readTarget(request: IncomingMessage): RequestTarget {
  let url = request.url ?? '/';
  let authority = request.headers.host ?? '';
  if (!url.startsWith('/')) {
    // RFC 9112, 3.2.2: the host of an absolute target replaces the Host header.
    const [, named, rest = ''] = /^https?:\/\/([^/?]+)(.*)$/i.exec(url) ?? [];
    if (named !== undefined) [authority, url] = [named, rest.startsWith('/') ? rest : `/${rest}`];
  }
  if (!isAuthority(authority) || hasTwoHosts(request.rawHeaders)) {
    throw new HttpProblem(400, 'The request must name one valid host.');
  }
  const mark = url.indexOf('?');
  if (mark === -1) return { authority, path: canonicalPath(url), search: '' };
  return { authority, path: canonicalPath(url.slice(0, mark)), search: url.slice(mark) };
}

function hasTwoHosts(rawHeaders: string[]): boolean {
  let hosts = 0;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index];
    if (name?.length === 4 && name.toLowerCase() === 'host') hosts++;
  }
  return hosts > 1;
}

/** A route may rightly see a request twice: once to aggregate it, and once as an endpoint of its own. */
const MAX_VISITS = 2;
const MAX_GATEWAYS = 10;

/** The client's `X-Request-Id` if it is harmless in a log, else a new one. */
export function requestIdOf({ headers }: IncomingMessage): string {
  const given = headers['x-request-id'];
  return typeof given === 'string' && /^[\w.:=+/@-]{1,128}$/.test(given) ? given : randomUUID();
}

/** RFC 9112, 6.1. A server in front may see such a body end elsewhere, so the connection is not used again. */
export function refuseOddFraming({ headers, httpVersion, socket }: IncomingMessage): void {
  if (headers['transfer-encoding'] === undefined) return;
  // HTTP/2 has its own framing. `httpVersion` can't show that, since an HTTP/1.1 client may write "HTTP/2.0".
  if ('isHttp2Stream' in socket) return;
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
