import * as client from 'openid-client';
import type { ProviderSettings } from '../../config/schema/auth.js';
import type { WebClient } from '../../call/web-client.js';
import { scopesIn } from '../jwt/claims.js';
import { TENANT_MARK } from '../jwt/verifier.js';
import { ProviderFailure } from '../refusal.js';
import { ClientAuthMethods } from './denial.js';
import { fetchDocument } from './document.js';

export interface Discovered {
  /** Used for the operations that need no client credentials. */
  config: client.Configuration;
  methods: ClientAuthMethods<client.Configuration>;
}

const WELL_KNOWN = '/.well-known/openid-configuration';
const TIMEOUT_SECONDS = 10;

function issuerAt(url: string): string {
  return url.replace(WELL_KNOWN, '').replace(/\/$/, '');
}

/** Entra's metadata at `/common/` and `/organizations/` names an issuer with a placeholder in that segment. */
function isExpectedIssuer(named: string, { issuer, endpoint = '' }: ProviderSettings): boolean {
  const expected = issuerAt(issuer ?? endpoint);
  const forAnyTenant = expected.replace(/\/(?:common|organizations)(?=\/|$)/, `/${TENANT_MARK}`);
  return [expected, forAnyTenant].includes(issuerAt(named));
}

// openid-client fills `{tenantid}` from each ID token's `tid` only in metadata that it has discovered at this address.
// So it is handed the metadata that was already fetched, and calls nobody.
function configureForTenants(
  metadata: client.ServerMetadata,
  clientId: string,
  authentication?: client.ClientAuth,
): Promise<client.Configuration> {
  const entra = new URL('https://login.microsoftonline.com/common/v2.0');
  return client.discovery(entra, clientId, undefined, authentication, {
    [client.customFetch]: () => Promise.resolve(Response.json(metadata)),
  });
}

function clientAuthentications(
  settings: ProviderSettings,
  metadata: client.ServerMetadata,
): client.ClientAuth[] {
  const { client_id: id, client_secret: secret } = settings;
  if (secret === undefined) return [client.None()];
  const offered = metadata.token_endpoint_auth_methods_supported ?? ['client_secret_basic'];
  const rawBasic: client.ClientAuth = (_server, _client, _body, headers) =>
    headers.set('authorization', `Basic ${Buffer.from(`${id}:${secret}`).toString('base64')}`);
  const basics = /^[a-z\d]*$/i.test(id + secret) ? [rawBasic] : [rawBasic, client.ClientSecretBasic(secret)];
  return [...(offered.includes('client_secret_basic') ? basics : []), client.ClientSecretPost(secret)];
}

/** Some providers write an absent field as null or "", or `scope` as a list. openid-client would refuse these. */
async function tidyTokenResponse(response: Response): Promise<Response> {
  const body: unknown = await response
    .clone()
    .json()
    .catch(() => undefined);
  if (typeof body !== 'object' || body === null) return response;
  // An empty scope says that nothing was granted, so it stays.
  const fields: Record<string, unknown> = Object.fromEntries(
    Object.entries(body).filter(([name, value]) => value !== null && (value !== '' || name === 'scope')),
  );
  if (Array.isArray(fields.scope))
    fields.scope = scopesIn(fields, 'scope')
      .filter((scope) => !scope.includes(' '))
      .join(' ');
  return Response.json(fields);
}

/** Reads the provider's metadata at `endpoint`. The issuer in it must be `issuer`, or else `endpoint`. */
export async function discover(settings: ProviderSettings, web: WebClient): Promise<Discovered> {
  const base = issuerAt(settings.endpoint ?? settings.issuer ?? '');
  const url = new URL(base + WELL_KNOWN);
  const metadata = (await fetchDocument(web, url).catch((cause: unknown) => {
    throw new ProviderFailure(new Error('discovery failed', { cause }));
  })) as client.ServerMetadata;
  if (typeof metadata.issuer !== 'string' || !isExpectedIssuer(metadata.issuer, settings)) {
    throw new ProviderFailure(
      "discovery names another issuer; if that is right, put it in oidc.issuer, or the provider's issuer",
    );
  }
  const configure = async (authentication?: client.ClientAuth): Promise<client.Configuration> => {
    const config = metadata.issuer.includes(TENANT_MARK)
      ? await configureForTenants(metadata, settings.client_id, authentication)
      : new client.Configuration(metadata, settings.client_id, undefined, authentication);
    config.timeout = TIMEOUT_SECONDS;
    config[client.customFetch] = async (target, init) => {
      const response = await web.fetch(target, init as Parameters<WebClient['fetch']>[1]);
      // Only token requests are POSTs, so this tidies token responses alone.
      return init.method === 'POST' && response.status === 200 ? tidyTokenResponse(response) : response;
    };
    if (url.protocol === 'http:') client.allowInsecureRequests(config);
    // Without this, the signature of an ID token is not looked at.
    client.enableNonRepudiationChecks(config);
    return config;
  };
  return {
    config: await configure(),
    methods: new ClientAuthMethods(
      await Promise.all(clientAuthentications(settings, metadata).map(configure)),
    ),
  };
}
