import { hasSessions, type AuthSettings } from '../config/schema/auth.js';
import type { Settings } from '../config/schema/config.js';
import type { RouteSettings } from '../config/schema/route.js';
import { readerBlocksOf, tenantsOf } from '../config/who-may-enter.js';
import type { Log } from '../observe/log.js';
import type { Store } from '../store/store.js';
import type { WebClient } from '../call/web-client.js';
import type { SignIn } from './assemble-sign-in.js';
import type { Authenticator } from './authenticators/authenticator.js';
import { AuthenticatorChain, authenticatorsOf } from './authenticators/chain.js';
import { JwtVerifier } from './jwt/verifier.js';
import { Challenges } from './pages/challenges.js';
import { ResourceMetadata } from './pages/resource-metadata.js';
import { AccessPolicy } from './policy/access-policy.js';
import { Origins } from './policy/origins.js';
import { createTokenNamer } from './provider/names.js';
import { createRefusalLog, type RefusalLog } from './refusal.js';
import { EndedTokens } from './session/ended-tokens.js';
import { sharersOf, withSharedTokens } from './session/sharing.js';

export interface RouteAuthParts {
  settings: Settings;
  store: Store;
  web: WebClient;
  log: Log;
  /** The authenticators that the embedding application supplies, by name. */
  authenticators?: ReadonlyMap<string, Authenticator>;
}

/** The parts that guard a route with `auth`. */
export interface Protection {
  policy: AccessPolicy;
  origins: Origins;
  authenticators: readonly Authenticator[];
  chain: AuthenticatorChain;
  challenges: Challenges;
  logRefusal: RefusalLog;
  metadata: ResourceMetadata | undefined;
  /** Absent on a route that nobody signs in to. */
  signIn: SignIn | undefined;
}

/** Builds what a route's `auth` block asks for, and nothing else. */
export async function assemble(
  routeSettings: RouteSettings,
  written: AuthSettings,
  parts: RouteAuthParts,
): Promise<Protection> {
  const { settings, web, log } = parts;
  const route = routeSettings.name;
  const sharers = sharersOf(route, written, settings.routes);
  const auth = hasSessions(written) ? withSharedTokens(written, sharers) : written;
  const policy = new AccessPolicy(auth, readerBlocksOf(routeSettings));
  const origins = new Origins(routeSettings, settings.server.public_url, log);
  const tokens = new JwtVerifier(auth.jwt_checks, web, tenantsOf(auth));
  const nameToken = createTokenNamer(auth.providers);
  const endedTokens = new EndedTokens(settings.routes, parts.store);
  const logRefusal = createRefusalLog(route, log);
  const authenticators = authenticatorsOf(auth, parts.authenticators);
  const metadata = auth.resource_metadata ? new ResourceMetadata(route, auth, origins) : undefined;
  const challenges = new Challenges({ route, auth, authenticators, metadata, log });
  const shared = {
    ...parts,
    sharers,
    policy,
    origins,
    tokens,
    nameToken,
    endedTokens,
    challenges,
    logRefusal,
  };
  const signIn = hasSessions(auth)
    ? await (await import('./assemble-sign-in.js')).assembleSignIn(routeSettings, auth, shared)
    : undefined;
  const chain = new AuthenticatorChain(
    authenticators,
    { auth, tokens, nameToken, endedTokens, origins, ...signIn },
    logRefusal,
  );
  return { policy, origins, authenticators, chain, challenges, logRefusal, metadata, signIn };
}
