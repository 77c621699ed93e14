import { isDeepStrictEqual } from 'node:util';
import type { WebClient } from '../../call/web-client.js';
import { callerClaimsOf } from '../../config/placeholders.js';
import type { AllowBlock, AuthSettings, ProviderSettings } from '../../config/schema/auth.js';
import { credentialsIn } from '../../config/schema/credentials.js';
import type { RouteSettings } from '../../config/schema/route.js';
import { readerBlocksOf } from '../../config/who-may-enter.js';
import type { Log } from '../../observe/log.js';
import type { JwtVerifier } from '../jwt/verifier.js';
import { perConfig } from '../per-config.js';
import { claimsReadBy } from '../policy/matching.js';
import type { Provider } from './provider.js';

export interface ProviderParts {
  route: string;
  auth: AuthSettings;
  /** The routes that share this session, including this one. */
  sharers: readonly RouteSettings[];
  verifier: JwtVerifier;
  web: WebClient;
  log: Log;
}

/** What a session must keep for the routes that share it. */
interface Needs {
  namedGroups: readonly string[];
  wantedClaims: readonly string[];
  keepsAccessToken: boolean;
}

const needsByClient = perConfig(() => new Map<string, Needs>());

/** Loads the code for this type of provider, and tells it what a session must keep. */
export async function openProvider(settings: ProviderSettings, parts: ProviderParts): Promise<Provider> {
  const known = needsByClient(parts.sharers);
  const needs = known.get(settings.client_id) ?? needsOf(parts.sharers, settings.client_id);
  known.set(settings.client_id, needs);
  if (settings.type === 'github') {
    const { GithubProvider } = await import('./github.js');
    return new GithubProvider({ settings, namedGroups: needs.namedGroups, web: parts.web });
  }
  const { OidcProvider } = await import('./oidc.js');
  return new OidcProvider({ ...parts, ...needs, settings });
}

function needsOf(sharers: readonly RouteSettings[], clientId: string): Needs {
  // Another route may know the same provider by another name.
  const twins = sharers.flatMap(
    (route) => route.auth?.providers.filter(({ client_id: id }) => id === clientId) ?? [],
  );
  const blocks = [...sharers.flatMap(blocksOf), ...twins.flatMap(({ allow = [] }) => allow)];
  const claims = [
    ...blocks.flatMap(claimsReadBy),
    ...twins.flatMap((it) => [it.username_claim ?? [], it.scopes_claim ?? []].flat()),
    ...sharers.flatMap(callerClaimsOf),
    ...sharers.flatMap(credentialsIn).flatMap((it) => it.claims.filter((name) => name !== 'username')),
  ];
  return {
    namedGroups: blocks.flatMap(({ claims: named }) => [named?.orgs ?? [], named?.teams ?? []].flat()),
    wantedClaims: [...new Set(claims)],
    keepsAccessToken: sharers.some(
      (it) => usesAccessToken(it) || !isDeepStrictEqual(it.auth?.jwt_checks, sharers[0]?.auth?.jwt_checks),
    ),
  };
}

function blocksOf(route: RouteSettings): AllowBlock[] {
  const { auth } = route;
  if (!auth) return [];
  return [
    ...[auth, ...auth.rules].flatMap(({ allow = [] }) => allow),
    ...readerBlocksOf(route),
    ...(auth.deny ?? []),
  ];
}

function usesAccessToken({ auth, aggregate_endpoints: endpoints }: RouteSettings): boolean {
  return auth?.authorization === 'token' || endpoints.some(({ jwt_checks: checks }) => checks.length > 0);
}
