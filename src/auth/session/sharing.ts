import type { AuthSettings } from '../../config/schema/auth.js';
import type { RouteSettings } from '../../config/schema/route.js';
import { perConfig } from '../per-config.js';
import { sessionScopeOf } from './cookie-names.js';

const routesByLogin = perConfig((routes) => {
  const byLogin = new Map<string, RouteSettings[]>();
  for (const route of routes) {
    const name = route.auth && sessionScopeOf(route.name, route.auth).name;
    if (name !== undefined && !byLogin.get(name)?.push(route)) byLogin.set(name, [route]);
  }
  return byLogin;
});

/** The routes that share this route's session, including this one. */
export function sharersOf(
  route: string,
  auth: AuthSettings,
  routes: readonly RouteSettings[],
): readonly RouteSettings[] {
  return routesByLogin(routes).get(sessionScopeOf(route, auth).name) ?? [];
}

/** Infinity if none of the routes has personal tokens. */
const shortestTokenTtlOf = perConfig((routes) =>
  Math.min(...routes.flatMap(({ auth }) => (auth?.personal_tokens ? auth.personal_token_ttl : []))),
);

/** A personal token counts where its owner's session would, so one route turns tokens on for all that share it. */
export function withSharedTokens(auth: AuthSettings, sharers: readonly RouteSettings[]): AuthSettings {
  const ttl = shortestTokenTtlOf(sharers);
  return ttl === Infinity ? auth : { ...auth, personal_tokens: true, personal_token_ttl: ttl };
}
