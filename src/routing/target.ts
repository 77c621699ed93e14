import type { IncomingMessage } from 'node:http';
import { HttpProblem } from '../http/problem.js';
import { canonicalPath } from './paths.js';

/** What a request asks for. */
export interface Target {
  authority: string;
  path: string;
  search: string;
}

const AUTHORITY = /^(?:(?:[\w.~-]+|\[[\da-f:.]+\])(?::\d{0,5})?)?$/i;

export function isAuthority(text: string): boolean {
  return AUTHORITY.test(text);
}

export function readTarget(request: IncomingMessage): Target {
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
