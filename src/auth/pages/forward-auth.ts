import { unescape } from 'node:querystring';
import type { RouteSettings } from '../../config/schema/route.js';
import type { Exchange } from '../../http/exchange.js';
import { OWN_PATH } from '../../http/own-routes.js';
import { HttpProblem } from '../../http/problem.js';
import { splitHost, type Host } from '../../routing/hosts.js';
import { escapeHighBytes, foldCase, isCanonical, readingsOf } from '../../routing/paths.js';
import { isAuthority } from '../../routing/request.js';
import { isUnder, type RouteTable } from '../../routing/table.js';
import { forwardAuthHeaders } from '../../call/header-rules.js';
import { methodOverrides, type AccessPolicy } from '../policy/access-policy.js';
import type { Requirement } from '../policy/conditions.js';
import type { Decision } from '../policy/decision.js';
import { rootOf, type RequestLine } from './urls.js';

/** Below a route, the path at which another proxy asks whether a request may pass. */
export const FORWARD_AUTH_PATH = `${OWN_PATH}auth`;

/** The query with which nginx asks a second time, for a page that it sends to the client as it is. */
const REFUSAL_ONLY = '?refusal_only';

/** These are sent empty, because if one is missing, some proxies keep the client's own header or invent a value. */
const NOBODY = { 'x-aggregator-username': '', 'x-aggregator-scopes': '' };

/** The request that another proxy asks about, from `X-Forwarded-Method` and `X-Forwarded-Uri`. */
export interface ForwardedRequest extends RequestLine {
  /** The methods that it may be taken for. Undefined: any, as the method is missing or unclear. */
  methods: readonly string[] | undefined;
  /** Undefined: any, as the path is missing or unclear. */
  path: string | undefined;
}

interface Judge {
  readonly settings: RouteSettings;
  readonly prefix: string;
  readonly auth: {
    admitForwarded(exchange: Exchange, request: ForwardedRequest): Promise<Decision>;
    admitForwardedAddress(exchange: Exchange, request: ForwardedRequest): void;
  };
}

interface Routes<Route extends Judge> {
  readonly routes: readonly Route[];
  readonly table: RouteTable<Route>;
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

function readForwarded(exchange: Exchange): ForwardedRequest {
  const url = escapeHighBytes(exchange.ctx.get('x-forwarded-uri'));
  // A space means that the header came twice and Node joined the values, so the URL counts as unclear.
  const [, path = '', search = ''] = /^([^?\s]*)(\?\S*)?$/.exec(url) ?? [];
  const method = exchange.ctx.get('x-forwarded-method').toUpperCase();
  const isClear = path !== '' && /^[A-Z-]+$/.test(method);
  return {
    method,
    url,
    methods: isClear ? [method, ...methodOverrides(exchange, search)] : undefined,
    // The other proxy sends the path on as it was written, and servers resolve dot segments in different ways.
    path: isCanonical(path) ? path : undefined,
  };
}

/** What one route demands of the request. What is missing or unclear fits every rule. */
export function forwardedRequirement(
  exchange: Exchange,
  { methods, path }: ForwardedRequest,
  policy: AccessPolicy,
): Requirement {
  return policy.requirementOfAny(methods, path === undefined ? undefined : pathsOf(exchange, path));
}

/** The routes that may take the request on this host: one, unless something about the request is unclear. */
function routesOn<Route extends Judge>(
  host: Host,
  path: string | undefined,
  { methods }: ForwardedRequest,
  { routes, table }: Routes<Route>,
): Route[] {
  const tried = methods ?? ['', ...new Set(routes.flatMap(({ settings }) => settings.methods))];
  const find = (place: string): Route[] => tried.flatMap((method) => table.find(host, method, place) ?? []);
  try {
    if (path !== undefined) return tried.flatMap((method) => table.pick(host, method, path) ?? []);
  } catch (error) {
    // Only another spelling of a guarded route's path, such as /ADMIN, is a 400.
    if (path !== undefined && !(error instanceof HttpProblem && error.status === 400)) return find(path);
  }
  // A route with `exact` takes its own path, and leaves what is below that to another.
  return routes.flatMap(({ prefix }) => [prefix || '/', `${prefix}/`, `${prefix}/*`].flatMap(find));
}

/** The hosts that the request may be for. Traefik serves `a.test:x` and `a.test:1,b.test` as a.test, and names them as they came. */
function hostsOf({ ctx, client }: Exchange): string[] {
  // A Host header can't hold a space, so ", " means that a proxy appended the host after it. Only that host counts.
  const named = ctx
    .get('x-forwarded-host')
    .replace(/.*,\s+/, '')
    .split(',')
    .filter(Boolean);
  if (!named.every((host) => isAuthority(host) && !/^\[[^:]*\]/.test(host)))
    throw new HttpProblem(400, 'X-Forwarded-Host must name a valid host.');
  // Behind an untrusted proxy, `client.host` is the Host header. It is always judged, so forged hosts only add checks.
  return [...new Set([client.host, ...named])];
}

/** The routes whose `auth` the request must pass. `asked` is the route whose `_gateway/auth` was called. */
function judgesOf<Route extends Judge>(
  exchange: Exchange,
  request: ForwardedRequest,
  asked: Route,
  config: Routes<Route>,
): Route[] {
  const { client } = exchange;
  const { path: whole, url } = request;
  const path = whole && isUnder(client.prefix, whole) ? whole.slice(client.prefix.length) || '/' : undefined;
  // The path counts with the prefix too: some proxies pass on an `X-Forwarded-Prefix` that the client has made up.
  const paths = [...new Set([path, whole])];
  const found = hostsOf(exchange)
    .map((host) => splitHost(host, client.protocol === 'https' ? '443' : '80'))
    .flatMap((host) => paths.flatMap((place) => routesOn(host, place, request, config)))
    .filter(({ settings, prefix }) => settings.auth && (url !== '' || isUnder(asked.prefix, prefix)));
  // A proxy that asks `/staff/_gateway/auth` about `/reports` has chosen that route on purpose.
  const isChosen = asked.settings.auth && path !== undefined && !isUnder(asked.prefix, path);
  return [...new Set(isChosen || found.length === 0 ? [asked, ...found] : found)];
}

/** The front proxy blocks clients from `_gateway/auth`, but may miss a spelling such as `/_gateway/x%2Fy/../auth`. */
function refuseOtherSpellings({ ctx, prefix, search }: Exchange): void {
  const target = ctx.req.url?.replace(/^https?:\/\/[^/?]+/i, '');
  if (target !== prefix + FORWARD_AUTH_PATH + search)
    throw new HttpProblem(404, 'The gateway has no such page.');
}

/**
 * A proxied preflight is safe because its response's body is dropped. Forward auth can't drop it, so the
 * route must opt in.
 */
function passesThrough(
  { auth, options_passthrough: passes }: RouteSettings,
  { methods }: ForwardedRequest,
): boolean {
  return auth !== undefined && passes === true && methods?.length === 1 && methods[0] === 'OPTIONS';
}

/** Answers `_gateway/auth`: with 200 and the identity headers, or as the route that takes the request would refuse. */
export async function answerForwardAuth<Route extends Judge>(
  exchange: Exchange,
  asked: Route,
  config: Routes<Route>,
): Promise<void> {
  refuseOtherSpellings(exchange);
  const { ctx, client } = exchange;
  const request = readForwarded(exchange);
  // The query is left out: it may hold a code or a key.
  const path = request.url.replace(/\?.*/s, '');
  const host = ctx.get('x-forwarded-host') || client.host;
  exchange.judged = { judged_method: request.method, judged_host: host, judged_path: path };
  let judged = exchange;
  const ruled: Record<string, string> = {};
  for (const { prefix, auth, settings } of judgesOf(exchange, request, asked, config)) {
    if (passesThrough(settings, request)) {
      const passing = { ...exchange, prefix };
      auth.admitForwardedAddress(passing, request);
      exchange.authorization = passing.authorization;
      // This request needs no credentials, so `request_headers` are sent empty: a fixed value may be a secret.
      for (const name of Object.keys(settings.request_headers ?? {})) ruled[name] ??= '';
      continue;
    }
    judged = { ...exchange, prefix, identity: undefined };
    try {
      if (!(await auth.admitForwarded(judged, request)).isAllowed) return;
    } finally {
      exchange.identity = judged.identity;
    }
    Object.assign(ruled, forwardAuthHeaders(settings, client, judged.identity?.user));
  }
  if (exchange.search === REFUSAL_ONLY) throw new HttpProblem(403, 'You may not open this page.');
  const { authorization = judged.authorization, ...names } = judged.identity?.headers ?? {};
  ctx.set({ ...NOBODY, ...names, 'Cache-Control': 'no-store' });
  // A page's script must not trade the HttpOnly cookie for the token inside it.
  if (authorization && (client.viaTrustedProxy || authorization === ctx.req.headers.authorization)) {
    ctx.set('Authorization', authorization);
  }
  ctx.set(ruled);
  ctx.body = '';
}
