import type { AuthSettings } from '../../config/schema/auth.js';
import type { Exchange, Identity } from '../../http/exchange.js';
import type { Verified } from '../identity.js';
import { Refusal, type RefusalLog } from '../refusal.js';
import type { Authenticate, Authenticator } from './authenticator.js';
import { basic } from './basic.js';
import { bearer } from './bearer.js';
import { cookie } from './cookie.js';

/** Every way in, in the order in which they are tried. `custom` holds the application's own, by name. */
export function authenticatorsOf(
  auth: AuthSettings,
  custom: ReadonlyMap<string, Authenticator> = new Map(),
): Authenticator[] {
  return [bearer, basic, ...auth.authenticators.flatMap((name) => custom.get(name) ?? []), cookie];
}

type Outcome = Identity | undefined | Promise<Identity | undefined>;

/** Finds out who calls. The first authenticator that accepts the request decides. */
export class AuthenticatorChain {
  readonly #steps: readonly Authenticate[];
  readonly #logRefusal: RefusalLog;

  constructor(steps: readonly Authenticate[], logRefusal: RefusalLog) {
    this.#steps = steps;
    this.#logRefusal = logRefusal;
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
      const verified = this.#steps[index]?.(exchange);
      if (verified instanceof Promise) return this.#settle(verified, index + 1, exchange);
      if (verified) return adopt(exchange, verified);
    }
    return undefined;
  }

  // Later credentials count whatever went wrong with these: a good cookie beside an expired token still gets in.
  async #settle(
    pending: Promise<Verified | undefined>,
    next: number,
    exchange: Exchange,
  ): Promise<Identity | undefined> {
    try {
      const verified = await pending;
      if (verified) return adopt(exchange, verified);
    } catch (error) {
      if (!(error instanceof Refusal)) {
        const identity = await this.#tryFrom(next, exchange);
        if (identity) return identity;
        throw error;
      }
      this.#logRefusal(exchange, error);
    }
    return this.#tryFrom(next, exchange);
  }
}

function adopt(exchange: Exchange, { identity }: Verified): Identity {
  exchange.identity = identity;
  // What may go on is in the identity. The client's header may be a password, or may not have verified.
  exchange.authorization = undefined;
  return identity;
}
