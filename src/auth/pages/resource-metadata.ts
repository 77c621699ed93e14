import type { AuthSettings } from '../../config/schema/auth.js';
import type { RouteSettings } from '../../config/schema/route.js';
import type { Exchange } from '../../http/exchange.js';
import { OWN_PATH, type OwnRouter } from '../../http/own-routes.js';
import type { Host } from '../../routing/hosts.js';
import { prefixOf, type RouteTable } from '../../routing/table.js';
import type { Origins } from '../policy/origins.js';
import { rootOf } from './urls.js';

const NAME = 'oauth-protected-resource';
const WELL_KNOWN = `/.well-known/${NAME}`;

/**
 * RFC 9728 puts the metadata of `/mcp` at `/.well-known/oauth-protected-resource/mcp`, which lies outside the route.
 * For such a path, this gives the route that it is about, and the path of that route's own page.
 */
export function locateResourceMetadata<Route extends { readonly settings: RouteSettings }>(
  table: RouteTable<Route>,
  host: Host,
  path: string,
): { route: Route; path: string } | undefined {
  if (!path.startsWith(WELL_KNOWN)) return undefined;
  const resource = path.slice(WELL_KNOWN.length) || '/';
  const route = table.find(host, 'POST', resource) ?? table.find(host, 'GET', resource);
  if (!route?.settings.auth?.resource_metadata || !resource.startsWith('/')) return undefined;
  const prefix = prefixOf(route.settings);
  return { route, path: prefix + OWN_PATH + NAME + resource.slice(prefix.length) };
}

/** Tells OAuth clients, such as those of MCP, who issues the route's tokens (RFC 9728). */
export class ResourceMetadata {
  readonly #route: string;
  readonly #auth: AuthSettings;
  readonly #origins: Origins;

  constructor(route: string, auth: AuthSettings, origins: Origins) {
    this.#route = route;
    this.#auth = auth;
    this.#origins = origins;
  }

  mount(router: OwnRouter): void {
    const { jwt_checks: checks, scopes } = this.#auth;
    router.get(`/${NAME}{*below}`, (ctx) => {
      const { exchange } = ctx;
      // It is public, and clients that run in a browser read it from their own origin.
      ctx.remove('Access-Control-Allow-Credentials');
      ctx.set({ 'Access-Control-Allow-Origin': '*', 'Cache-Control': 'no-cache' });
      ctx.body = {
        resource: this.#resourceOf(exchange, exchange.path.slice(OWN_PATH.length + NAME.length)),
        resource_name: this.#route,
        authorization_servers: [...new Set(checks.map(({ issuer }) => issuer))],
        scopes_supported: scopes.length > 0 ? scopes : undefined,
        bearer_methods_supported: ['header'],
      };
    });
    router.options(`/${NAME}{*below}`, (ctx) => {
      ctx.set({ 'Access-Control-Allow-Origin': '*', 'Access-Control-Allow-Headers': '*' });
      ctx.status = 204;
    });
  }

  /** The parameter of a Bearer challenge that leads to the metadata. */
  challengeParameter(exchange: Exchange): string {
    const origin = this.#origins.own(exchange);
    const { prefix } = exchange.client;
    const path = this.#resourceOf(exchange, exchange.path).slice(origin.length + prefix.length);
    return `resource_metadata="${origin}${prefix}${WELL_KNOWN}${path === '/' ? '' : path}"`;
  }

  // Clients ask for a token for this URL, so an `audience` that names a place inside the route is the one to give.
  #resourceOf(exchange: Exchange, path: string): string {
    const root = this.#origins.own(exchange) + rootOf(exchange);
    const audiences = this.#auth.jwt_checks
      .flatMap(({ audience = [] }) => audience)
      .filter((url) => url.startsWith(root) && `${root}${path}/`.startsWith(url.replace(/\/?$/, '/')));
    return audiences.toSorted((a, b) => b.length - a.length)[0] ?? root;
  }
}
