import { ProviderFailure, Refusal } from '../refusal.js';

const CLIENT_FAULTS = new Set([
  'invalid_client',
  'invalid_request',
  'invalid_scope',
  'unauthorized_client',
  'unsupported_grant_type',
]);

/** A token endpoint's no. */
export class Denial extends Refusal {
  /** The provider says that the grant is bad, so it has accepted the client. */
  readonly blamesGrant: boolean;
  /** The provider finds fault with the gateway's own settings. */
  readonly blamesClient: boolean;
  /** Narrower: it does not know the gateway's client, so it has not looked at the grant. */
  readonly rejectsClient: boolean;

  constructor(code: string, description: unknown) {
    super(`the identity provider answered ${code}`);
    this.blamesGrant = code === 'invalid_grant';
    // UAA words a wrong password this way, under the codes that others keep for a wrong client.
    this.blamesClient = CLIENT_FAULTS.has(code) && description !== 'Bad credentials';
    this.rejectsClient = code === 'invalid_client';
  }
}

/** The error for an answer that holds no tokens. Of its body, only the code is passed on. */
export function errorForAnswer(status: number, body: unknown): Denial | ProviderFailure {
  const { error, error_description: description } = (body ?? {}) as Record<string, unknown>;
  const code = typeof error === 'string' && /^[\w .-]{1,40}$/.test(error) ? error : undefined;
  const isVerdict = status === 401 || status === 403 || (code !== undefined && [200, 400].includes(status));
  if (isVerdict && code !== 'server_error' && code !== 'temporarily_unavailable') {
    return new Denial(code ?? String(status), description);
  }
  return new ProviderFailure(`it answered ${status} ${code ?? 'without a token'}`);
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
