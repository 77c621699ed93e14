import * as client from 'openid-client';
import { SingleFlight } from '../../store/single-flight.js';
import type { WebClient } from '../../upstream/web-client.js';
import { identityOf, type Verified } from '../identity.js';
import { readClaims, scopesIn, usernameIn } from '../jwt/claims.js';
import type { JwtVerifier } from '../jwt/verifier.js';
import { ProviderFailure, Refusal } from '../refusal.js';
import { Semaphore } from '../semaphore.js';
import { stampOf, type Account, type AccountSource } from '../session/account.js';
import { blameGateway, Denial, errorForAnswer, keepSessionOnClientError } from './denial.js';
import { discover, type Discovered, type OidcSettings } from './discovery.js';
import { tokensIn, verifyIssued } from './tokens.js';

const DEFAULT_SCOPES = ['profile', 'email'];
const METADATA_MS = 3_600_000;
const EXCHANGES = 8;

/** The secrets of one sign-in, from its start to its callback. */
export interface Flow {
  state: string;
  nonce: string;
  verifier: string;
  redirectUri: string;
}

// A challenge is for the client, unless it says that a token is bad, as UAA's does for a refresh token.
function denialIn(challenges: readonly client.WWWAuthenticateChallenge[]): Denial {
  const blamesToken = challenges.some(({ parameters }) => parameters.error === 'invalid_token');
  return new Denial(blamesToken ? 'invalid_token' : 'invalid_client', undefined);
}

// Anyone can write a callback's query, so it is never a Denial, from which ClientAuthMethods would learn.
function errorForCallback(code: string): Refusal | ProviderFailure {
  const error = errorForAnswer(400, { error: code });
  if (!(error instanceof Denial)) return error;
  return error.blamesClient ? new ProviderFailure(error) : new Refusal(error.message);
}

function translate(error: unknown): never {
  if (error instanceof client.ResponseBodyError) throw errorForAnswer(error.status, error.cause);
  if (error instanceof client.WWWAuthenticateChallengeError) throw denialIn(error.cause);
  if (error instanceof client.AuthorizationResponseError) throw errorForCallback(error.error);
  // A parser's message, further down the chain, would quote the answer.
  const isUnparsed = error instanceof client.ClientError && error.code === 'OAUTH_PARSE_ERROR';
  throw new ProviderFailure(isUnparsed ? 'its answer could not be parsed' : error);
}

// RFC 6749 reads a missing `scope` as "all that was asked for", but some providers never send one.
function grantedScopes(answer: client.TokenEndpointResponse): string[] | undefined {
  const claims = answer.scope === undefined ? readClaims(answer.access_token) : answer;
  return (claims.scope ?? claims.scp) === undefined ? undefined : scopesIn(claims);
}

/** An OpenID Connect provider. It is first called when someone signs in. */
export class OidcProvider implements AccountSource {
  readonly #settings: OidcSettings;
  readonly #verifier: JwtVerifier;
  readonly #web: WebClient;
  readonly #stamp: string;
  readonly #exchanges = new Semaphore(EXCHANGES);
  readonly #discoveries = new SingleFlight<Discovered>();
  #known: { discovered: Discovered; until: number } | undefined;

  constructor(settings: OidcSettings, verifier: JwtVerifier, web: WebClient) {
    this.#settings = settings;
    this.#verifier = verifier;
    this.#web = web;
    this.#stamp = stampOf('oidc', settings.issuer ?? settings.endpoint ?? '', settings.client_id);
  }

  async signInUrl({ state, nonce, verifier, redirectUri }: Flow): Promise<string> {
    const { config } = await this.#discover();
    const { scopes } = this.#settings;
    const parameters = {
      state,
      nonce,
      redirect_uri: redirectUri,
      scope: [...new Set(['openid', ...(scopes.length > 0 ? scopes : DEFAULT_SCOPES)])].join(' '),
      code_challenge: await client.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
    };
    try {
      return client.buildAuthorizationUrl(config, parameters).href;
    } catch (error) {
      return translate(error);
    }
  }

  /** Trades the code in a callback's query for an account. */
  signIn(flow: Flow, search: string): Promise<Account> {
    const checks = { expectedState: flow.state, expectedNonce: flow.nonce, pkceCodeVerifier: flow.verifier };
    const callback = Object.assign(new URL(flow.redirectUri), { search });
    return this.#exchanges.run(async () => {
      const { config, methods } = await this.#discover();
      const answer = await methods
        .ask((method) => client.authorizationCodeGrant(method, callback, checks).catch(translate))
        .catch(blameGateway);
      const tokens = { ...tokensIn(answer), id: answer.id_token };
      const username = this.#verifier.hasCheckFor(tokens.access)
        ? (await verifyIssued(this.#verifier, tokens)).identity.user.username
        : await this.#nameOf(config, answer);
      return { stamp: this.#stamp, username, scopes: grantedScopes(answer), tokens };
    });
  }

  async refresh(account: Account, refreshToken: string): Promise<Account> {
    const { methods } = await this.#discover();
    const answer = await methods
      .ask((method) => client.refreshTokenGrant(method, refreshToken).catch(translate))
      .catch(keepSessionOnClientError);
    const id = answer.id_token ?? account.tokens?.id;
    if (readClaims(id).sub !== readClaims(account.tokens?.id).sub) {
      throw new Refusal('the refresh is for another user');
    }
    const tokens = { ...tokensIn(answer, account.tokens), id };
    return { ...account, scopes: grantedScopes(answer) ?? account.scopes, tokens };
  }

  /** Where to end the provider's own session, if it offers that. */
  async signOutUrl({ tokens }: Account): Promise<string | undefined> {
    const { config } = await this.#discover();
    if (!config.serverMetadata().end_session_endpoint) return undefined;
    return client.buildEndSessionUrl(config, { id_token_hint: tokens?.id ?? '' }).href;
  }

  owns({ stamp }: Account): boolean {
    return stamp === this.#stamp;
  }

  async identify({ username, scopes = [], tokens }: Account): Promise<Verified> {
    const token = tokens?.access ?? '';
    if (this.#verifier.hasCheckFor(token)) return this.#verifier.verify(token);
    return {
      identity: identityOf({ username, scopes, claims: readClaims(tokens?.id), token }),
      until: Infinity,
    };
  }

  // Some providers keep all but `sub` for the userinfo endpoint.
  async #nameOf(config: client.Configuration, answer: client.TokenEndpointResponse): Promise<string> {
    const claims = readClaims(answer.id_token);
    const subject = String(claims.sub);
    const name = usernameIn(claims) ?? subject;
    if (name !== subject || !config.serverMetadata().userinfo_endpoint) return name;
    try {
      return usernameIn(await client.fetchUserInfo(config, answer.access_token, subject)) ?? name;
    } catch (error) {
      // A token that is meant for an API is refused there, every time. An outage must not rename the user.
      const { status, cause } = error as { status?: number; cause?: { status?: number } };
      return [400, 401, 403, 404].includes(status ?? cause?.status ?? 0) ? name : translate(error);
    }
  }

  async #discover(): Promise<Discovered> {
    if (this.#known && this.#known.until > Date.now()) return this.#known.discovered;
    const discovered = await this.#discoveries.run('metadata', () => discover(this.#settings, this.#web));
    this.#known = { discovered, until: Date.now() + METADATA_MS };
    return discovered;
  }
}
