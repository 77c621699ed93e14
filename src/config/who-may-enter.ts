import type { AllowBlock, AuthSettings, ProviderSettings } from './schema/auth.js';
import type { RouteSettings } from './schema/route.js';

// Questions about a route's `allow` blocks and providers, which both the checks and the running gateway ask.

/** Those of the route, its rules and its providers. */
export function allowBlocksOf(auth: AuthSettings): AllowBlock[] {
  return [auth, ...auth.rules, ...auth.providers].flatMap(({ allow = [] }) => allow);
}

/** The blocks that say who may see the route's private fields. */
export function readerBlocksOf({ aggregation }: RouteSettings): AllowBlock[] {
  return Object.values(aggregation.private_fields ?? {}).flatMap((it) =>
    it === 'nobody' ? [] : (it.allow ?? []),
  );
}

/** The Entra tenants that the route's or a provider's `allow` lists. */
export function tenantsOf(auth: AuthSettings): string[] {
  const blocks = [auth, ...auth.providers].flatMap(({ allow = [] }) => allow);
  return [...new Set(blocks.flatMap(({ claims }) => claims?.tid ?? []))];
}

/** Blocks, checked or still as they were written. */
type Blocks = Block | readonly (Block | undefined)[] | undefined;
interface Block {
  provider?: string | readonly (string | undefined)[];
  claims?: Record<string, unknown>;
}

/** Whether this provider's users can enter only through blocks that list tenants. */
export function limitsTenants(
  routeAllow: Blocks,
  { name, allow }: { name?: string; allow?: Blocks },
): boolean {
  return [routeAllow, allow].some(
    (blocks) =>
      blocks !== undefined &&
      [blocks]
        .flat()
        .every((it) => it?.claims?.tid ?? (it?.provider && ![it.provider].flat().includes(name))),
  );
}

/** A provider's issuer as the config gives it, which may differ from the tokens' by a last slash. */
export function issuerOf({ issuer, endpoint }: { issuer?: string; endpoint?: string }): string {
  return (issuer ?? endpoint ?? '').replace('/.well-known/openid-configuration', '');
}

/** Whether a token's `iss` is this provider's. Entra's shared endpoints stand for the issuer of every tenant. */
export function isIssuerOf(provider: ProviderSettings, iss: unknown): boolean {
  if (provider.type !== 'oidc' || typeof iss !== 'string') return false;
  const segmentsOf = (url: string): string[] => url.replace(/\/$/, '').split('/');
  const [own, given] = [segmentsOf(issuerOf(provider)), segmentsOf(iss)];
  return (
    own.length === given.length &&
    own.every(
      (segment, index) => segment === given[index] || /^(common|organizations|\{tenantid\})$/.test(segment),
    )
  );
}
