import type { RouteSettings } from '../../config/schema/route.js';

const PREFIX = 'auth-';
/** After it, a name tells a further piece of the login cookie, or a sign-in that is under way. */
export const NAME_SUFFIX_MARK = '~';

export function loginCookieName(route: string): string {
  const escaped = encodeURIComponent(route.toWellFormed());
  return PREFIX + escaped.replaceAll(/[()~]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** Makes a function that takes the cookies of all these routes out of a `Cookie` header. */
export function createCookieFilter(routes: readonly RouteSettings[]): (header: string) => string | undefined {
  const names = new Set(routes.filter(({ auth }) => auth).map(({ name }) => loginCookieName(name)));
  const isSites = (pair: string): boolean => !names.has(/^\s*([^=~\s]*)/.exec(pair)?.[1] ?? '');
  return (header) =>
    header.includes(PREFIX) ? header.split(';').filter(isSites).join(';').trimStart() || undefined : header;
}
