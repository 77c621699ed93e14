import { unescape } from 'node:querystring';
import type { Exchange, Identity } from '../../http/exchange.js';
import { canonicalPath, foldCase, readingsOf } from '../../routing/paths.js';
import { methodOverrides, type AccessPolicy, type Requirement } from '../policy/access-policy.js';
import { rootOf } from './urls.js';

/** The URL that another proxy asks about. Bytes beyond ASCII are escaped, or they would be read as Latin-1. */
export function forwardedUri({ ctx }: Exchange): string {
  return ctx
    .get('x-forwarded-uri')
    .replaceAll(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}

// The other proxy sends the path on as it was written, and servers resolve dot segments in different ways.
function isCanonical(path: string): boolean {
  try {
    return canonicalPath(path) === path;
  } catch {
    return false;
  }
}

/** Rules are written below the route's path, while the other proxy names the whole one. */
function pathsOf(exchange: Exchange, path: string): string[] {
  const roots = [exchange.prefix, rootOf(exchange)].map((root) => foldCase(unescape(root)));
  const below = readingsOf(path).flatMap((reading) =>
    roots
      .filter((root) => `${reading}/`.startsWith(`${root}/`))
      .map((root) => reading.slice(root.length) || '/'),
  );
  return [path, ...below];
}

/** What the request in `X-Forwarded-Uri` and `-Method` needs. What is missing or unclear fits every rule. */
export function forwardedRequirement(exchange: Exchange, policy: AccessPolicy): Requirement {
  // No URL holds a space, but a header that came twice does.
  const [, path = '', search = ''] = /^([^?\s]*)(\?\S*)?$/.exec(forwardedUri(exchange)) ?? [];
  const method = exchange.ctx.get('x-forwarded-method').toUpperCase();
  return policy.requirementOfAny(
    path !== '' && /^[A-Z-]+$/.test(method) ? [method, ...methodOverrides(exchange, search)] : undefined,
    isCanonical(path) ? pathsOf(exchange, path) : undefined,
  );
}

export function sendIdentity({ ctx, client }: Exchange, { headers }: Identity): void {
  const { authorization, ...names } = headers;
  ctx.set({ ...names, 'Cache-Control': 'no-store' });
  // A page's script must not trade the HttpOnly cookie for the token inside it.
  if (authorization && (client.viaTrustedProxy || authorization === ctx.req.headers.authorization)) {
    ctx.set('Authorization', authorization);
  }
  ctx.body = '';
}
