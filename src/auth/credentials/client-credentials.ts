import { CallFailure, type Call } from '../../call/call.js';
import type { Credential } from '../../call/credential.js';
import type { WebClient } from '../../call/web-client.js';
import type { CredentialSettings } from '../../config/schema/credentials.js';
import { describeError } from '../../http/problem.js';
import { ClientAuthMethods, errorForAnswer } from '../provider/denial.js';
import { tokensIn } from '../provider/tokens.js';
import { ProviderFailure } from '../refusal.js';
import type { Tokens } from '../session/account.js';

/** The least time between two token requests, in case the provider is down or a service always answers 401. */
const PAUSE_MS = 1000;
/** For a token that does not say when it ends. */
const DEFAULT_LIFETIME_SECONDS = 3600;

/** One way to show the client's ID and secret. */
interface ClientAuth {
  readonly basic?: string;
  readonly fields?: Record<string, string>;
}

interface Token {
  readonly value: string;
  /** After this time, the next token is fetched in the background. */
  readonly renewAt: number;
  /** After this time, calls wait for the next token. */
  readonly usableUntil: number;
}

/** The gateway's own token for a service (RFC 6749, 4.4). */
export class ClientCredentials implements Credential {
  readonly header = 'authorization';
  readonly isOwn = true;
  readonly #settings: CredentialSettings;
  readonly #web: WebClient;
  readonly #report: (reason: string) => void;
  readonly #methods: ClientAuthMethods<ClientAuth>;
  #token: Token | undefined;
  #grant: Promise<string> | undefined;
  #failure: { error: CallFailure; until: number } | undefined;
  #refusedAt = -Infinity;

  constructor(settings: CredentialSettings, web: WebClient, report: (reason: string) => void) {
    this.#settings = settings;
    this.#web = web;
    this.#report = report;
    this.#methods = new ClientAuthMethods(waysToAuthenticate(settings));
  }

  valueFor({ method, scope }: Call): string | undefined | Promise<string> {
    // A preflight needs no credentials, so anyone could use one to call the service with the gateway's token.
    if (method === 'OPTIONS' && scope && !scope.caller.identity) return undefined;
    const token = this.#token;
    const now = Date.now();
    if (!token || now >= token.usableUntil) return this.#next();
    // The failure is logged, and the old token serves while it lasts.
    if (now >= token.renewAt) this.#next().catch(() => {});
    return token.value;
  }

  renew(refused: string): boolean {
    if (refused !== this.#token?.value) return true;
    if (Date.now() < this.#refusedAt + PAUSE_MS) return false;
    this.#refusedAt = Date.now();
    this.#token = undefined;
    return true;
  }

  #next(): Promise<string> {
    if (this.#failure && Date.now() < this.#failure.until) return Promise.reject(this.#failure.error);
    return (this.#grant ??= this.#fetchToken().finally(() => (this.#grant = undefined)));
  }

  async #fetchToken(): Promise<string> {
    try {
      const { access, refreshAt = 0, expiresAt = 0 } = await this.#methods.ask((it) => this.#ask(it));
      const value = `Bearer ${access}`;
      // A token in its last moments could end on its way to the service.
      this.#token = { value, renewAt: refreshAt, usableUntil: (refreshAt + expiresAt) / 2 };
      return value;
    } catch (thrown) {
      const cause = describeError(thrown instanceof ProviderFailure ? thrown.cause : thrown);
      const error = new CallFailure('tokenless', cause);
      this.#failure = { error, until: Date.now() + PAUSE_MS };
      this.#report(cause);
      throw error;
    }
  }

  async #ask({ basic, fields }: ClientAuth): Promise<Tokens> {
    const { token_url: url = '', client_secret: secret = '', scopes, audience } = this.#settings;
    const form = new URLSearchParams({ grant_type: 'client_credentials', ...fields });
    if (scopes.length > 0) form.set('scope', scopes.join(' '));
    if (audience) form.set('audience', audience);
    const response = await this.#web.fetch(url, {
      method: 'POST',
      headers: {
        accept: 'application/json',
        'content-type': 'application/x-www-form-urlencoded',
        ...(basic && { authorization: `Basic ${basic}` }),
      },
      body: form.toString(),
    });
    // A parse error is dropped, because its message would quote the response, which may hold a token.
    const body = ((await response.json().catch(() => undefined)) ?? {}) as Record<string, unknown>;
    if (!response.ok || body.error)
      throw errorForAnswer(response.status, body, [secret, formEncoded(secret), basic]);
    return tokensIn({ ...body, expires_in: Number(body.expires_in) || DEFAULT_LIFETIME_SECONDS });
  }
}

/** RFC 6749 wants Basic with both parts form-encoded. Many providers compare them raw, and some read only the body. */
function waysToAuthenticate({
  client_id: id = '',
  client_secret: secret = '',
}: CredentialSettings): ClientAuth[] {
  const pairs = new Set([`${formEncoded(id)}:${formEncoded(secret)}`, `${id}:${secret}`]);
  return [
    ...[...pairs].map((pair) => ({ basic: Buffer.from(pair).toString('base64') })),
    { fields: { client_id: id, client_secret: secret } },
  ];
}

function formEncoded(text: string): string {
  return new URLSearchParams({ '': text }).toString().slice(1);
}
