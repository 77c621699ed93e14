import { Agent, type ClientRequestArgs, type IncomingMessage } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import type { Socket } from 'node:net';
import { ResourceOwnerPassword, type AccessToken, type WreckHttpOptions } from 'simple-oauth2';
import type { AuthSettings } from '../../config/schema/auth.js';
import type { Trust } from '../../config/trust.js';
import type { Verified } from '../identity.js';
import type { JwtVerifier } from '../jwt/verifier.js';
import type { PasswordSource } from '../password/passwords.js';
import { ProviderFailure } from '../refusal.js';
import { stampOf, type Account, type Tokens } from '../session/account.js';
import { blameGateway, ClientAuthMethods, errorForAnswer, keepSessionOnClientError } from './denial.js';
import type { TokenNamer } from './names.js';
import { tokensIn, verifyIssued } from './tokens.js';

type OAuth2Settings = NonNullable<AuthSettings['oauth2']>;

const TIMEOUT_MS = 10_000;
const MAX_ANSWER_BYTES = 2 ** 20;

// simple-oauth2 deep-copies its options, which a TLS context does not survive; a closure does.
function agentFor(url: URL, trust: Trust): Agent {
  return new (class extends (url.protocol === 'https:' ? SecureAgent : Agent) {
    override createConnection(options: ClientRequestArgs): Socket {
      const bounded = { ...options, ...trust, signal: AbortSignal.timeout(TIMEOUT_MS) };
      return (super.createConnection(bounded) as Socket).unref();
    }
  })();
}

function clientsFor(settings: OAuth2Settings): ClientAuthMethods<ResourceOwnerPassword> {
  const { client_id: id, client_secret: secret, params_as_json: inJson } = settings;
  const url = new URL(settings.token_url);
  // RFC 6749 wants the credentials form-encoded, but many providers compare them raw.
  const modes = /^[\w.~-]*$/.test(id + secret) ? (['loose'] as const) : (['loose', 'strict'] as const);
  return new ClientAuthMethods(
    modes.map(
      (credentialsEncodingMode) =>
        new ResourceOwnerPassword({
          client: { id, secret },
          auth: { tokenHost: url.origin, tokenPath: url.href },
          options: { credentialsEncodingMode, bodyFormat: inJson ? 'json' : 'form' },
        }),
    ),
  );
}

// simple-oauth2's errors contain the response, which may hold secrets, so they are replaced before they are logged.
function translate(error: unknown, secrets: readonly string[]): never {
  const { res, payload } = (error as { data?: { res?: IncomingMessage; payload?: unknown } }).data ?? {};
  if (!res) throw new ProviderFailure(error instanceof TypeError ? 'its answer is no JSON object' : error);
  if (res.headers['content-type']?.includes('html') && (payload === undefined || Buffer.isBuffer(payload))) {
    throw new ProviderFailure(`it answered ${res.statusCode} with an HTML page`);
  }
  throw errorForAnswer(res.statusCode ?? 0, payload, secrets);
}

/** The password grant and its refresh, at `oauth2.token_url`. */
export class OAuth2Provider implements PasswordSource {
  readonly #settings: OAuth2Settings;
  readonly #verifier: JwtVerifier;
  readonly #nameToken: TokenNamer;
  readonly #stamp: string;
  readonly #http: WreckHttpOptions;
  readonly #clients: ClientAuthMethods<ResourceOwnerPassword>;

  constructor(settings: OAuth2Settings, verifier: JwtVerifier, nameToken: TokenNamer, trust: Trust) {
    this.#nameToken = nameToken;
    this.#settings = settings;
    this.#verifier = verifier;
    this.#stamp = stampOf('oauth2', settings.token_url, settings.client_id);
    this.#clients = clientsFor(settings);
    const agent = agentFor(new URL(settings.token_url), trust);
    this.#http = { agent, json: 'force', maxBytes: MAX_ANSWER_BYTES };
  }

  async signIn(username: string, password: string): Promise<Account> {
    const parameters = { username, password, token_format: this.#settings.token_format };
    const tokens = await this.#grant(password, (client) => client.getToken(parameters, this.#http)).catch(
      blameGateway,
    );
    await verifyIssued(this.#verifier, tokens);
    return { stamp: this.#stamp, username, tokens };
  }

  async refresh(account: Account, refreshToken: string): Promise<Account> {
    const parameters: object = { token_format: this.#settings.token_format };
    const tokens = await this.#grant(
      refreshToken,
      (client) => client.createToken({ refresh_token: refreshToken }).refresh(parameters, this.#http),
      account.tokens,
    ).catch(keepSessionOnClientError);
    return { ...account, tokens };
  }

  owns({ stamp }: Account): boolean {
    return stamp === this.#stamp;
  }

  async identify({ tokens }: Account): Promise<Verified> {
    return this.#nameToken(this.#verifier.verifyForLogin(tokens ?? { access: '' }));
  }

  #grant(
    secret: string,
    request: (client: ResourceOwnerPassword) => Promise<AccessToken>,
    previous?: Tokens,
  ): Promise<Tokens> {
    const secrets = [secret, this.#settings.client_secret];
    return this.#clients.ask(async (client) => {
      const { token } = await request(client).catch((error: unknown) => translate(error, secrets));
      if (token.error) throw errorForAnswer(200, token, secrets);
      return tokensIn(token, previous);
    });
  }
}
