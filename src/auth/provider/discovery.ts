import * as client from 'openid-client';
import type { AuthSettings } from '../../config/schema/auth.js';
import type { WebClient } from '../../upstream/web-client.js';
import { ProviderFailure } from '../refusal.js';
import { ClientAuthMethods } from './denial.js';
import { fetchDocument } from './document.js';

export type OidcSettings = NonNullable<AuthSettings['oidc']>;

export interface Discovered {
  /** For all that needs no client credentials. */
  config: client.Configuration;
  methods: ClientAuthMethods<client.Configuration>;
}

const WELL_KNOWN = '/.well-known/openid-configuration';
const TIMEOUT_SECONDS = 10;

function issuerAt(url: string): string {
  return url.replace(WELL_KNOWN, '').replace(/\/$/, '');
}

function clientAuthentications(settings: OidcSettings, metadata: client.ServerMetadata): client.ClientAuth[] {
  const { client_id: id, client_secret: secret } = settings;
  if (secret === undefined) return [client.None()];
  const offered = metadata.token_endpoint_auth_methods_supported ?? ['client_secret_basic'];
  const rawBasic: client.ClientAuth = (_server, _client, _body, headers) =>
    headers.set('authorization', `Basic ${Buffer.from(`${id}:${secret}`).toString('base64')}`);
  const basics = /^[a-z\d]*$/i.test(id + secret) ? [rawBasic] : [rawBasic, client.ClientSecretBasic(secret)];
  return [...(offered.includes('client_secret_basic') ? basics : []), client.ClientSecretPost(secret)];
}

/** Reads the provider's metadata at `endpoint`. The issuer in it must be `issuer`, or else `endpoint`. */
export async function discover(settings: OidcSettings, web: WebClient): Promise<Discovered> {
  const base = issuerAt(settings.endpoint ?? settings.issuer ?? '');
  const url = new URL(base + WELL_KNOWN);
  const metadata = (await fetchDocument(web, url).catch((cause: unknown) => {
    throw new ProviderFailure(new Error('discovery failed', { cause }));
  })) as client.ServerMetadata;
  if (
    typeof metadata.issuer !== 'string' ||
    issuerAt(metadata.issuer) !== issuerAt(settings.issuer ?? base)
  ) {
    throw new ProviderFailure('discovery names another issuer; if that is right, put it in oidc.issuer');
  }
  const configure = (authentication?: client.ClientAuth): client.Configuration => {
    const config = new client.Configuration(metadata, settings.client_id, undefined, authentication);
    config.timeout = TIMEOUT_SECONDS;
    config[client.customFetch] = (target, init) =>
      web.fetch(target, init as Parameters<WebClient['fetch']>[1]);
    if (url.protocol === 'http:') client.allowInsecureRequests(config);
    // Without this, the signature of an ID token is not looked at.
    client.enableNonRepudiationChecks(config);
    return config;
  };
  return {
    config: configure(),
    methods: new ClientAuthMethods(clientAuthentications(settings, metadata).map(configure)),
  };
}
