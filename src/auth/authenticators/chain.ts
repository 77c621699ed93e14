import type { AuthSettings } from '../../config/schema/auth.js';
import type { Exchange, Identity } from '../../http/exchange.js';
import { withAuthorization, type Verified } from '../identity.js';
import { Refusal, type RefusalLog } from '../refusal.js';
import { apiKey } from './api-key.js';
import type { Authenticate, Authenticator, AuthenticatorParts } from './authenticator.js';
import { basic } from './basic.js';
import { bearer } from './bearer.js';
import { cookie } from './cookie.js';
import { personalToken } from './personal-token.js';

/** Every way in, in the order in which they are tried. `custom` holds the application's own, by name. */
export function authenticatorsOf(
  auth: AuthSettings,
  custom: ReadonlyMap<string, Authenticator> = new Map(),
): Authenticator[] {
  const own = auth.authenticators.flatMap((name) => custom.get(name) ?? []);
  // With `keep`, Basic credentials beside a good cookie are the site's own, and must not count as a guess.
  return auth.authorization === 'keep'
    ? [apiKey, personalToken, bearer, ...own, cookie, basic]
    : [apiKey, personalToken, bearer, basic, ...own, cookie];
}

type Outcome = Identity | undefined | Promise<Identity | undefined>;

interface Step {
  authenticate: Authenticate;
  /** The client's `Authorization` header goes on to services when this step has accepted the request. */
  keepsHeader: boolean;
}

/** Finds out who calls. The first authenticator that accepts the request decides. */
export class AuthenticatorChain {
  readonly #steps: readonly Step[];
  readonly #logRefusal: RefusalLog;
  /** Each identity without its token. Absent where services get the token. */
  readonly #tokenless: WeakMap<Identity, Identity> | undefined;

  constructor(authenticators: readonly Authenticator[], parts: AuthenticatorParts, logRefusal: RefusalLog) {
    const mode = parts.auth.authorization;
    this.#steps = authenticators.flatMap((it) => {
      const authenticate = it.open(parts);
      return authenticate
        ? { authenticate, keepsHeader: mode === 'keep' && it.ignoresAuthorization === true }
        : [];
    });
    this.#logRefusal = logRefusal;
    this.#tokenless = mode === 'token' ? undefined : new WeakMap();
  }

  /**
   * Sets `exchange.identity` if the credentials are good, with no promise for those seen before.
   * Throws when it can't tell, as while a provider is down.
   */
  identify(exchange: Exchange): Outcome {
    return exchange.identity ?? this.#tryFrom(0, exchange);
  }

  #tryFrom(first: number, exchange: Exchange): Outcome {
    for (let index = first; index < this.#steps.length; index++) {
      const verified = this.#steps[index]?.authenticate(exchange);
      if (verified instanceof Promise) return this.#settle(verified, index, exchange);
      if (verified) return this.#adopt(exchange, verified, index);
    }
    return undefined;
  }

  // A failure does not stop the later authenticators, so a good cookie beside an expired token still gets in.
  async #settle(
    pending: Promise<Verified | undefined>,
    index: number,
    exchange: Exchange,
  ): Promise<Identity | undefined> {
    try {
      const verified = await pending;
      if (verified) return this.#adopt(exchange, verified, index);
    } catch (error) {
      if (!(error instanceof Refusal)) {
        const identity = await this.#tryFrom(index + 1, exchange);
        if (identity) return identity;
        throw error;
      }
      this.#logRefusal(exchange, error);
    }
    return this.#tryFrom(index + 1, exchange);
  }

  #adopt(exchange: Exchange, { identity }: Verified, index: number): Identity {
    // Without `keep`, the client's header is not forwarded, since it may hold a password or a token that failed.
    if (!this.#steps[index]?.keepsHeader) exchange.authorization = undefined;
    exchange.identity = this.#asServicesSee(identity);
    return exchange.identity;
  }

  #asServicesSee(identity: Identity): Identity {
    if (!this.#tokenless) return identity;
    let seen = this.#tokenless.get(identity);
    if (!seen) this.#tokenless.set(identity, (seen = withAuthorization(identity, undefined)));
    return seen;
  }
}
