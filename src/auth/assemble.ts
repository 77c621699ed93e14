import type { AuthSettings } from '../config/auth-schema.js';
import type { RouteSettings } from '../config/route-schema.js';
import type { Settings } from '../config/schema.js';
import type { Exchange } from '../http/exchange.js';
import type { HttpProblem } from '../http/problem.js';
import type { Log } from '../observe/log.js';
import type { Store } from '../store/store.js';
import type { WebClient } from '../upstream/web-client.js';
import { Access } from './access.js';
import { Doorkeeper } from './doorkeeper.js';
import { Identifier } from './identifier.js';
import { JwtVerifier } from './jwt/verifier.js';
import { Logins } from './login/logins.js';
import { Origins } from './origin.js';
import { unauthorised as challenge } from './pages/challenge.js';
import { LoginPages } from './pages/login-pages.js';
import { OidcFlow } from './pages/oidc-flow.js';
import { Reception } from './pages/reception.js';
import { Screens, takesPasswords } from './pages/screens.js';
import { BasicVerifier } from './password/basic.js';
import { LocalUsers } from './password/local-users.js';
import { Passwords } from './password/passwords.js';
import { Throttle } from './password/throttle.js';
import { OAuth2Provider } from './provider/oauth2.js';
import { createRefusalLog } from './refusal.js';

export interface GuardParts {
  settings: Settings;
  store: Store;
  web: WebClient;
  log: Log;
}

/** Builds what a route's `auth` block asks for, and nothing else. */
export async function assemble(
  routeSettings: RouteSettings,
  auth: AuthSettings,
  { settings, store, web, log }: GuardParts,
): Promise<Doorkeeper> {
  const route = routeSettings.name;
  const { session_key: keys = [], public_url: publicUrl } = settings.server;
  const access = new Access(auth);
  const origins = new Origins(routeSettings, publicUrl);
  const tokens = new JwtVerifier(auth.jwt_checks, web);
  const logRefusal = createRefusalLog(route, log);
  const unauthorised = (exchange: Exchange): HttpProblem => challenge(exchange, route, auth);
  if (!takesPasswords(auth) && !auth.oidc) {
    const identifier = new Identifier({ tokens, basic: undefined, logins: undefined, origins, logRefusal });
    return new Doorkeeper({ access, identifier, unauthorised });
  }

  const users = new LocalUsers(auth.basic_auth);
  const oauth2 = auth.oauth2 && new OAuth2Provider(auth.oauth2, tokens, web.trust);
  const provider = auth.oidc && new (await import('./provider/oidc.js')).OidcProvider(auth.oidc, tokens, web);
  const sources = [users, oauth2 ?? [], provider ?? []].flat();
  const passwords = takesPasswords(auth) ? new Passwords(users, oauth2, new Throttle(store)) : undefined;
  const basic = passwords && new BasicVerifier(passwords);
  const logins = new Logins({ route, keys, lifetimeMs: auth.session_ttl, sources, store, log });
  const identifier = new Identifier({ tokens, basic, logins, origins, logRefusal });

  const screens = new Screens(route, auth);
  const reception = new Reception({
    route,
    demand: access.base,
    logins,
    screens,
    unauthorised,
    logRefusal,
    log,
  });
  const oidc = auth.oidc &&
    provider && {
      provider,
      flow: new OidcFlow({
        route,
        keys,
        settings: auth.oidc,
        provider,
        reception,
        origins,
        store,
        logRefusal,
      }),
    };
  const pages = new LoginPages({ screens, reception, logins, origins, passwords, oidc });
  return new Doorkeeper({ access, identifier, unauthorised, screens, pages, flow: oidc?.flow });
}
