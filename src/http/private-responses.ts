import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { setHeaders } from './headers.js';

type GivenHeaders = OutgoingHttpHeaders | OutgoingHttpHeader[];

/** A proxy that knows one of these obeys it in place of `Cache-Control`. */
export const PROXY_CONTROLS = [
  'cdn-cache-control',
  'cloudflare-cdn-cache-control',
  'surrogate-control',
  'x-accel-expires',
];
const SHARING = /^(?:public|private|s-maxage)\b/i;
const DIRECTIVE = /(?:[^\s,"]|"[^"]*")+/g;
const FOR_BROWSER: Readonly<OutgoingHttpHeaders> = { 'cache-control': 'private', vary: 'Cookie' };

/** Who may keep a response: the browser, for the same cookies, or nobody. */
type Keeper = 'browser' | 'nobody';

// On the response itself, since a WeakMap with an entry for each response slows every garbage collection.
const KEEPER = Symbol('keeper');

type Watched = ServerResponse & { [KEEPER]?: Keeper };

/** For a response that a login cookie has opened. Only that browser may keep it, and only for that cookie. */
export function keepPrivate(response: Watched): void {
  if (!response[KEEPER]) restrict(response, 'browser');
}

/** For a response that a cache would hand to the next caller, such as one that sets a login cookie. */
export function forbidStoring(response: Watched): void {
  response.setHeader('Cache-Control', 'no-store');
  restrict(response, 'nobody');
}

/** Whether a rule for this header must give way, because it could let a cache keep a login cookie. */
export function wouldAllowStoring(response: Watched, name: string): boolean {
  return response[KEEPER] === 'nobody' && (name === 'cache-control' || PROXY_CONTROLS.includes(name));
}

/** A `Cache-Control` that keeps the response out of shared caches. */
export function withoutSharing(header: string): string {
  return ['private', ...(header.match(DIRECTIVE) ?? []).filter((it) => !SHARING.test(it))].join(', ');
}

// Services, aggregates and middleware all set these headers later, so they are corrected as they are written.
function restrict(response: Watched, keeper: Keeper): void {
  const isWatched = response[KEEPER] !== undefined;
  response[KEEPER] = keeper;
  if (isWatched) return;
  const writeHead = response.writeHead.bind(response);
  response.writeHead = (status: number, reason?: string | GivenHeaders, headers?: GivenHeaders) => {
    const [text, given] = typeof reason === 'object' ? [undefined, reason] : [reason, headers];
    // Node writes headers much faster if it gets them all at once.
    if (isAllThereIs(given, response)) {
      const corrections = correctionsFor(response, given['cache-control'], given.vary);
      return writeHead(status, text, Object.assign({}, given, corrections));
    }
    setHeaders(response, given);
    for (const name of PROXY_CONTROLS) if (response.hasHeader(name)) response.removeHeader(name);
    setHeaders(
      response,
      correctionsFor(response, response.getHeader('cache-control'), response.getHeader('vary')),
    );
    return writeHead(status, text);
  };
}

/** Whether these are the response's only headers, all in lower case, and none of them has to be removed. */
function isAllThereIs(
  given: GivenHeaders | undefined,
  response: ServerResponse,
): given is OutgoingHttpHeaders {
  if (!given || Array.isArray(given) || response.getHeaderNames().length > 0) return false;
  return Object.keys(given).every(
    (name) => given[name] !== undefined && name === name.toLowerCase() && !PROXY_CONTROLS.includes(name),
  );
}

function correctionsFor(
  response: Watched,
  cacheControl: OutgoingHttpHeader = '',
  vary: OutgoingHttpHeader = '',
): OutgoingHttpHeaders {
  if (cacheControl === '' && vary === '' && response[KEEPER] === 'browser') return FOR_BROWSER;
  const directives: string[] = String(cacheControl).match(DIRECTIVE) ?? [];
  if (directives.includes('no-store') && !directives.includes('public')) return {};
  if (response[KEEPER] === 'nobody') return { 'cache-control': 'no-store' };
  const names = String(vary);
  const variesByCookie = /(?:^|,)\s*(?:cookie|\*)\s*(?:,|$)/i.test(names);
  return {
    'cache-control': withoutSharing(directives.join(', ')),
    vary: variesByCookie ? names : names ? `${names}, Cookie` : 'Cookie',
  };
}
