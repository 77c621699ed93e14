import { ProviderFailure, Refusal } from '../refusal.js';

const CLIENT_FAULTS = new Set([
  'invalid_client',
  'invalid_request',
  'invalid_scope',
  'unauthorized_client',
  'unsupported_grant_type',
  // GitHub's
  'application_suspended',
  'incorrect_client_credentials',
  'redirect_uri_mismatch',
]);

/** What a request to the provider held that must stay out of the log. */
export type Secrets = readonly (string | undefined)[];

const MAX_DESCRIPTION_LENGTH = 300;

/** A provider's `error_description`, for the log. Some quote what they were sent, so secrets and tokens are cut out. */
function describe(description: unknown, secrets: Secrets): string {
  if (typeof description !== 'string' || description === '') return '';
  const text = secrets
    .flatMap((secret) => (secret ? [secret, encodeURIComponent(secret.toWellFormed())] : []))
    .reduce((rest, secret) => rest.replaceAll(secret, '[hidden]'), description)
    .slice(0, 4 * MAX_DESCRIPTION_LENGTH)
    .replaceAll(/[\w+=~-]{40,}|eyJ[\w.-]+/g, '[hidden]')
    .replaceAll(/\p{Cc}+/gu, ' ');
  return `: ${text.slice(0, MAX_DESCRIPTION_LENGTH)}`;
}

/** A token endpoint's refusal. */
export class Denial extends Refusal {
  /** The provider says that the grant is bad, so it has accepted the client. */
  readonly blamesGrant: boolean;
  /** The provider finds fault with the gateway's own settings. */
  readonly blamesClient: boolean;
  /**
   * A special case of `blamesClient`: the provider refused the gateway's credentials, so it never looked at
   * the grant.
   */
  readonly rejectsClient: boolean;

  constructor(code: string, description?: unknown, secrets: Secrets = []) {
    super(`the identity provider answered ${code}${describe(description, secrets)}`);
    this.blamesGrant = code === 'invalid_grant';
    // UAA reports a user's wrong password as "Bad credentials", with a code that others use for a wrong client.
    this.blamesClient = CLIENT_FAULTS.has(code) && description !== 'Bad credentials';
    this.rejectsClient = code === 'invalid_client';
  }
}

/** The error for a response that holds no tokens. `secrets` are those that the request held. */
export function errorForAnswer(status: number, body: unknown, secrets: Secrets): Denial | ProviderFailure {
  const { error, error_description: description } = (body ?? {}) as Record<string, unknown>;
  const code = typeof error === 'string' && /^[\w .-]{1,40}$/.test(error) ? error : undefined;
  const isVerdict = status === 401 || status === 403 || (code !== undefined && [200, 400].includes(status));
  if (isVerdict && code !== 'server_error' && code !== 'temporarily_unavailable') {
    return new Denial(code ?? String(status), description, secrets);
  }
  return new ProviderFailure(
    `it answered ${status} ${code ?? 'without a token'}${describe(description, secrets)}`,
  );
}

/** Anyone can forge a callback's query, so this never gives a Denial, which would affect ClientAuthMethods. */
export function errorForCallback(code: unknown, description: unknown): Error {
  const error = errorForAnswer(400, { error: code, error_description: description }, []);
  if (!(error instanceof Denial)) return error;
  return error.blamesClient ? new ProviderFailure(error) : new Refusal(error.message);
}

/** Finds the way in which a provider wants the client's credentials, and keeps to it from then on. */
export class ClientAuthMethods<Method> {
  #methods: readonly Method[];

  constructor(methods: readonly Method[]) {
    this.#methods = methods;
  }

  async ask<Answer>(request: (method: Method) => Promise<Answer>): Promise<Answer> {
    let denial: Denial | undefined;
    for (const method of this.#methods) {
      try {
        const answer = await request(method);
        this.#methods = [method];
        return answer;
      } catch (error) {
        if (!(error instanceof Denial)) throw error;
        if (error.blamesGrant) {
          this.#methods = [method];
          throw error;
        }
        if (!denial || denial.blamesClient) denial = error;
      }
    }
    throw denial;
  }
}

/** For `catch` at sign-in, where a fault in the gateway's settings must not look like a wrong password. */
export function blameGateway(error: unknown): never {
  throw error instanceof Denial && error.blamesClient ? new ProviderFailure(error) : error;
}

/** For `catch` at a refresh, where a client secret that is out of date must not end every login. */
export function keepSessionOnClientError(error: unknown): never {
  throw error instanceof Denial && error.rejectsClient ? new ProviderFailure(error) : error;
}
