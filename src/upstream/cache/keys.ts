import { hash, randomUUID } from 'node:crypto';
import { serialize } from 'node:v8';
import type { Exchange, HeaderMap, Identity } from '../../http/exchange.js';

// A key is made of lines. No header, path or query can hold a line break, so no two requests spell the same key.

/** A service builds links from these, or picks a site or a page by them. */
// prettier-ignore
const URL_HEADERS = [
  'host', 'x-forwarded-host', 'x-forwarded-proto', 'x-forwarded-port', 'x-forwarded-prefix',
  'x-forwarded-scheme', 'x-forwarded-uri', 'x-original-uri', 'x-original-url', 'x-rewrite-url',
];

/** The site that is asked, whoever asks. */
export function siteKey(headers: HeaderMap): string {
  let key = '';
  for (let index = 0; index < URL_HEADERS.length; index++) {
    const value = headers[URL_HEADERS[index] as string];
    if (value) key += `\n${index}:${String(value)}`;
  }
  const { forwarded } = headers;
  return `${key}\n${forwarded === undefined ? '' : String(String(forwarded).match(/\b(?:host|proto)=[^;,]*/gi))}`;
}

/** Headers that are known to say nothing about who calls. Any other may be a credential. */
// prettier-ignore
const IMPERSONAL = new Set([
  ...URL_HEADERS,
  'accept', 'accept-charset', 'accept-encoding', 'accept-language', 'content-length', 'content-type',
  'cache-control', 'pragma', 'if-modified-since', 'if-none-match', 'if-range', 'range',
  'dnt', 'origin', 'priority', 'referer', 'upgrade-insecure-requests', 'user-agent', 'x-requested-with',
  'sec-ch-ua', 'sec-ch-ua-mobile', 'sec-ch-ua-platform', 'sec-gpc', 'sec-purpose',
  'sec-fetch-dest', 'sec-fetch-mode', 'sec-fetch-site', 'sec-fetch-user',
  'cdn-loop', 'cf-connecting-ip', 'forwarded', 'via', 'x-forwarded-for', 'x-real-ip',
  'b3', 'cf-ray', 'sentry-trace', 'traceparent', 'tracestate', 'x-amzn-trace-id', 'x-b3-parentspanid',
  'x-b3-sampled', 'x-b3-spanid', 'x-b3-traceid', 'x-cloud-trace-context', 'x-correlation-id', 'x-request-id',
]);

/**
 * Who asks: everything by which the gateway or the service could tell this caller from another. It is '' for a
 * caller who shows nothing. Where call hooks have run, `hookHeaders` names what they set, which always counts.
 */
export function callerKey(headers: HeaderMap, exchange: Exchange, hookHeaders?: readonly string[]): string {
  const { identity } = exchange;
  const { cookie, authorization } = exchange.ctx.req.headers;
  let key = '';
  // No header's name holds a space, so a client can't spell these lines with headers of its own.
  if (identity) key = `\nsigned in ${digestOf(identity)}`;
  else if ((cookie ?? authorization) !== undefined)
    key = `\nsent cookie ${cookie}\nsent authorization ${authorization}`;
  for (const name of Object.keys(headers)) {
    const value = headers[name];
    if (value === undefined || value === identity?.headers[name]) continue;
    const isImpersonal = hookHeaders
      ? IMPERSONAL.has(name) && !hookHeaders.includes(name)
      : IMPERSONAL.has(name) || isCounter(name, value, exchange);
    if (!isImpersonal) key += `\n${name}:${String(value)}`;
  }
  return key;
}

const SPEAKS_OF_CALLER =
  /^x\W|_|account|auth|client|code|company|cookie|customer|group|id|key|login|member|org|pass|pin|role|secret|session|team|tenant|token|user/;

/**
 * A small number that the client has chosen itself, such as `Attempt: 2`. It protects nothing, since anyone
 * could send it. One that a trusted proxy, middleware or the config may have set is another matter.
 */
function isCounter(name: string, value: string | string[], { ctx, client, holdsAnswer }: Exchange): boolean {
  const isFromClient = !client.viaTrustedProxy && !holdsAnswer && ctx.req.headers[name] === value;
  return isFromClient && /^\d{1,2}$/.test(String(value)) && !SPEAKS_OF_CALLER.test(name);
}

const digests = new WeakMap<Identity, string>();

/** Of the token and all claims: two issuers may give the same name to different people. */
function digestOf(identity: Identity): string {
  let digest = digests.get(identity);
  if (digest !== undefined) return digest;
  try {
    digest = hash('sha256', serialize([identity.user, identity.headers]), 'base64');
  } catch {
    // An application's own claims may hold a function. Such a caller equals no other.
    digest = randomUUID();
  }
  digests.set(identity, digest);
  return digest;
}

/** The request's values of the headers that an answer varies by. */
export function variantKey(vary: readonly string[], headers: HeaderMap): string {
  let key = '';
  for (const name of vary) {
    const value = Object.hasOwn(headers, name) ? headers[name] : undefined;
    key += value === undefined ? `\n${name}` : `\n${name}:${normalise(name, String(value))}`;
  }
  return key;
}

/** Their order stays, since many services take the first language that they have. */
function normalise(name: string, value: string): string {
  const isTokenList = name === 'accept-language' || name === 'accept-encoding';
  return isTokenList ? value.toLowerCase().replaceAll(/[ \t]/g, '') : value;
}

const MAX_KEY_LENGTH = 2048;

/** V8 hashes a very long string by its length alone, which would let a client make every lookup slow. */
export function shortened(key: string): string {
  return key.length > MAX_KEY_LENGTH ? hash('sha256', key, 'base64') : key;
}
