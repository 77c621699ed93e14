import type { AuthSettings } from '../../config/schema/auth.js';
import { splitHost } from '../../routing/hosts.js';
import { perConfig } from '../per-config.js';

const PREFIX = 'auth-';
/** Starts the suffix of a cookie's name, which marks a further piece of the session cookie or a sign-in under way. */
export const NAME_SUFFIX_MARK = '~';

/** Which routes and hosts share a login. */
export interface SessionScope {
  /** It names the cookie, and goes into the keys that seal it. */
  readonly name: string;
  readonly domain: string | undefined;
}

export function sessionScopeOf(route: string, { session }: AuthSettings): SessionScope {
  return { name: session?.name ?? route, domain: session?.domain };
}

/** Whether a host, with or without a port, is the domain or lies below it. */
export function isInDomain(host: string, domain: string | undefined): boolean {
  return domain !== undefined && `.${splitHost(host).name}`.endsWith(`.${domain}`);
}

export function loginCookieName(scopeName: string): string {
  const escaped = encodeURIComponent(scopeName.toWellFormed());
  return PREFIX + escaped.replaceAll(/[()~]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** Gives a function that takes the cookies of all these routes out of a `Cookie` header. */
export const cookieFilterOf = perConfig((routes) => {
  // A browser may still hold a cookie under the route's own name from before the route shared its login.
  const scopes = routes.flatMap(({ name, auth }) => (auth ? [name, sessionScopeOf(name, auth).name] : []));
  const names = new Set(scopes.map(loginCookieName));
  const isSites = (pair: string): boolean => !names.has(/^\s*([^=~\s]*)/.exec(pair)?.[1] ?? '');
  return (header: string): string | undefined =>
    header.includes(PREFIX) ? header.split(';').filter(isSites).join(';').trimStart() || undefined : header;
});
