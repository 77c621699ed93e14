import { isDeepStrictEqual } from 'node:util';
import type { WebClient } from '../../call/web-client.js';
import { callerClaimsOf } from '../../config/placeholders.js';
import type { AllowBlock, AuthSettings, ProviderSettings } from '../../config/schema/auth.js';
import { credentialsIn } from '../../config/schema/credentials.js';
import type { RouteSettings } from '../../config/schema/route.js';
import type { Log } from '../../observe/log.js';
import type { JwtVerifier } from '../jwt/verifier.js';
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

/** Loads the code for this type of provider, and tells it what a session must keep for the routes that share it. */
export async function openProvider(settings: ProviderSettings, parts: ProviderParts): Promise<Provider> {
  const { auth, sharers, web } = parts;
  // Another route may know the same provider by another name.
  const twins = sharers.flatMap(
    (route) => route.auth?.providers.filter(({ client_id: id }) => id === settings.client_id) ?? [],
  );
  const blocks = [...sharers.flatMap(blocksOf), ...twins.flatMap(({ allow = [] }) => allow)];
  if (settings.type === 'github') {
    const { GithubProvider } = await import('./github.js');
    const namedGroups = blocks.flatMap(({ claims }) => [claims?.orgs ?? [], claims?.teams ?? []].flat());
    return new GithubProvider({ settings, namedGroups, web });
  }
  const { OidcProvider } = await import('./oidc.js');
  const claims = [
    ...blocks.flatMap(claimsReadBy),
    ...twins.flatMap((it) => [it.username_claim ?? [], it.scopes_claim ?? []].flat()),
    ...sharers.flatMap(callerClaimsOf),
    ...sharers.flatMap(credentialsIn).flatMap((it) => it.claims.filter((name) => name !== 'username')),
  ];
  const keepsAccessToken = sharers.some(
    (it) => usesAccessToken(it) || !isDeepStrictEqual(it.auth?.jwt_checks, auth.jwt_checks),
  );
  return new OidcProvider({ ...parts, settings, wantedClaims: [...new Set(claims)], keepsAccessToken });
}

function blocksOf({ auth, aggregation }: RouteSettings): AllowBlock[] {
  if (!auth) return [];
  const readers = Object.values(aggregation.private_fields ?? {}).filter((it) => it !== 'nobody');
  return [...[auth, ...auth.rules, ...readers].flatMap(({ allow = [] }) => allow), ...(auth.deny ?? [])];
}

function usesAccessToken({ auth, aggregate_endpoints: endpoints }: RouteSettings): boolean {
  return auth?.authorization === 'token' || endpoints.some(({ jwt_checks: checks }) => checks.length > 0);
}
