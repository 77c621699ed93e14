import { hasSessions, takesPasswords, type AuthSettings } from '../config/schema/auth.js';
import type { Settings } from '../config/schema/config.js';
import type { RouteSettings } from '../config/schema/route.js';
import type { Exchange } from '../http/exchange.js';
import type { HttpProblem } from '../http/problem.js';
import type { Log } from '../observe/log.js';
import type { Store } from '../store/store.js';
import type { WebClient } from '../upstream/web-client.js';
import type { Authenticator, AuthenticatorParts } from './authenticators/authenticator.js';
import { AuthenticatorChain, authenticatorsOf } from './authenticators/chain.js';
import { JwtVerifier } from './jwt/verifier.js';
import { unauthorised as challenge } from './pages/challenge.js';
import { LoginPages } from './pages/login-pages.js';
import { LoginViews } from './pages/login-views.js';
import { OidcFlow } from './pages/oidc-flow.js';
import { SignInResponder } from './pages/sign-in-responder.js';
import { LocalUsers } from './password/local-users.js';
import { Passwords } from './password/passwords.js';
import { Throttle } from './password/throttle.js';
import { AccessPolicy } from './policy/access-policy.js';
import { Origins } from './policy/origins.js';
import { OAuth2Provider } from './provider/oauth2.js';
import { createRefusalLog } from './refusal.js';
import { Sessions } from './session/sessions.js';

export interface RouteAuthParts {
  settings: Settings;
  store: Store;
  web: WebClient;
  log: Log;
  /** The application's own, by name. */
  authenticators?: ReadonlyMap<string, Authenticator>;
}

/** The parts that guard a route with `auth`. */
export interface Protection {
  policy: AccessPolicy;
  authenticators: readonly Authenticator[];
  chain: AuthenticatorChain;
  unauthorised: (exchange: Exchange) => HttpProblem;
  /** These are absent on a route that nobody signs in to. */
  views?: LoginViews;
  pages?: LoginPages;
  flow?: OidcFlow;
}

/** Builds what a route's `auth` block asks for, and nothing else. */
export async function assemble(
  routeSettings: RouteSettings,
  auth: AuthSettings,
  { settings, store, web, log, authenticators: custom }: RouteAuthParts,
): Promise<Protection> {
  const route = routeSettings.name;
  const { session_key: keys = [], public_url: publicUrl } = settings.server;
  const policy = new AccessPolicy(auth);
  const origins = new Origins(routeSettings, publicUrl);
  const tokens = new JwtVerifier(auth.jwt_checks, web);
  const logRefusal = createRefusalLog(route, log);
  const authenticators = authenticatorsOf(auth, custom);
  const unauthorised = (exchange: Exchange): HttpProblem => challenge(exchange, route, auth, authenticators);
  const protectionWith = (parts: AuthenticatorParts): Protection => {
    const chain = new AuthenticatorChain(
      authenticators.flatMap((it) => it.open(parts) ?? []),
      logRefusal,
    );
    return { policy, authenticators, chain, unauthorised };
  };
  if (!hasSessions(auth)) return protectionWith({ tokens, origins });

  const users = new LocalUsers(auth.basic_auth);
  const oauth2 = auth.oauth2 && new OAuth2Provider(auth.oauth2, tokens, web.trust);
  const provider = auth.oidc && new (await import('./provider/oidc.js')).OidcProvider(auth.oidc, tokens, web);
  const sources = [users, oauth2 ?? [], provider ?? []].flat();
  const passwords = takesPasswords(auth) ? new Passwords(users, oauth2, new Throttle(store)) : undefined;
  const sessions = new Sessions({ route, keys, lifetimeMs: auth.session_ttl, sources, store, log });

  const views = new LoginViews(route, auth);
  const responder = new SignInResponder({
    route,
    requirement: policy.base,
    sessions,
    views,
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
        responder,
        origins,
        store,
        logRefusal,
      }),
    };
  const pages = new LoginPages({ views, responder, sessions, origins, passwords, oidc });
  return { ...protectionWith({ tokens, origins, passwords, sessions }), views, pages, flow: oidc?.flow };
}
