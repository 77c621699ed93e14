import type { WebClient } from '../call/web-client.js';
import { readHtpasswd } from '../config/htpasswd.js';
import { takesPasswords, type AuthSettings } from '../config/schema/auth.js';
import type { Settings } from '../config/schema/config.js';
import type { RouteSettings } from '../config/schema/route.js';
import type { Log } from '../observe/log.js';
import type { Store } from '../store/store.js';
import type { JwtVerifier } from './jwt/verifier.js';
import type { Challenges } from './pages/challenges.js';
import { LoginPages } from './pages/login-pages.js';
import { LoginViews } from './pages/login-views.js';
import { Logout } from './pages/logout.js';
import { Notices } from './pages/notices.js';
import { ProviderFlow } from './pages/provider-flow.js';
import { SignInResponder } from './pages/sign-in-responder.js';
import { TokensPage } from './pages/tokens-page.js';
import { LocalUsers } from './password/local-users.js';
import { Passwords } from './password/passwords.js';
import { Throttle } from './password/throttle.js';
import { perConfig } from './per-config.js';
import type { AccessPolicy } from './policy/access-policy.js';
import type { Origins } from './policy/origins.js';
import type { TokenNamer } from './provider/names.js';
import { openProvider } from './provider/open.js';
import type { RefusalLog } from './refusal.js';
import { BackchannelLogout } from './session/backchannel-logout.js';
import { sessionScopeOf } from './session/cookie-names.js';
import { Directory } from './session/directory.js';
import type { EndedTokens } from './session/ended-tokens.js';
import { Owners } from './session/owners.js';
import { PersonalTokens } from './session/personal-tokens.js';
import { Seal } from './session/seal.js';
import { Sessions } from './session/sessions.js';

const longestSessionOf = perConfig((routes) => Math.max(...routes.map((it) => it.auth?.session_ttl ?? 0)));

/** The parts that every route with `auth` has, whether or not people sign in to it. */
export interface SignInParts {
  settings: Settings;
  /** The routes that share this route's session, including this one. */
  sharers: readonly RouteSettings[];
  store: Store;
  web: WebClient;
  log: Log;
  policy: AccessPolicy;
  origins: Origins;
  tokens: JwtVerifier;
  nameToken: TokenNamer;
  endedTokens: EndedTokens;
  challenges: Challenges;
  logRefusal: RefusalLog;
}

/** The parts of a route that people sign in to. */
export interface SignIn {
  sessions: Sessions;
  backchannel: BackchannelLogout;
  personalTokens: PersonalTokens | undefined;
  tokensPage: TokensPage | undefined;
  views: LoginViews;
  pages: LoginPages;
  passwords: Passwords | undefined;
}

/** Every library is loaded here, before the route serves: Node never retries an import that has failed. */
export async function assembleSignIn(
  routeSettings: RouteSettings,
  auth: AuthSettings,
  {
    settings,
    sharers,
    store,
    web,
    log,
    policy,
    origins,
    tokens,
    nameToken,
    endedTokens,
    challenges,
    logRefusal,
  }: SignInParts,
): Promise<SignIn> {
  const route = routeSettings.name;
  const keys = settings.server.session_key ?? [];
  const scope = sessionScopeOf(route, auth);

  const fromFile = auth.htpasswd_file ? readHtpasswd(auth.htpasswd_file) : [];
  const users = new LocalUsers([...fromFile.map((user) => ({ ...user, scopes: [] })), ...auth.basic_auth]);
  const oauth2 =
    auth.oauth2 &&
    new (await import('./provider/oauth2.js')).OAuth2Provider(
      auth.oauth2,
      tokens.forSignIn,
      nameToken,
      web.trust,
    );
  const providerParts = { route, auth, sharers, verifier: tokens.forSignIn, web, log };
  const providers = await Promise.all(auth.providers.map((it) => openProvider(it, providerParts)));
  const passwords = takesPasswords(auth) ? new Passwords(users, oauth2, new Throttle(store)) : undefined;
  const directory = new Directory(store, keys);
  const longestSession = longestSessionOf(settings.routes);
  const { personal_token_ttl: tokenMs } = auth;
  const tokenParts = { route, scope: scope.name, keys, store, directory, log };
  const owners = auth.personal_tokens
    ? new Owners({ ...tokenParts, keptMs: longestSession + tokenMs })
    : undefined;
  const sessions = new Sessions({
    owners,
    route,
    directory,
    scope,
    keys,
    lifetimeMs: auth.session_ttl,
    needsLiveToken: auth.authorization === 'token',
    sources: [users, oauth2 ?? [], providers].flat(),
    store,
    log,
  });

  const views = new LoginViews(route, auth, policy);
  const notices = new Notices(new Seal(keys, scope.name, 'notice'));
  const requirement = policy.base;
  const responder = new SignInResponder({
    route,
    requirement,
    sessions,
    views,
    notices,
    challenges,
    logRefusal,
    log,
  });
  const flowParts = { scope, keys, sessions, responder, origins, store, logRefusal };
  const flows = providers.map((provider) => new ProviderFlow({ ...flowParts, provider }));
  const logout = new Logout({ scope, keys, sessions, endedTokens, providers });
  const pages = new LoginPages({ views, responder, notices, sessions, logout, origins, passwords, flows });
  const backchannel = new BackchannelLogout({
    route,
    senders: providers.flatMap(({ logoutSender }) => logoutSender ?? []),
    store,
    directory,
    web,
    log,
    logRefusal,
  });
  const personalTokens =
    owners && new PersonalTokens({ ...tokenParts, lifetimeMs: tokenMs, sessions, owners });
  const tokensPage = personalTokens && new TokensPage({ route, tokens: personalTokens, sessions, origins });
  return { sessions, backchannel, personalTokens, tokensPage, views, pages, passwords };
}
