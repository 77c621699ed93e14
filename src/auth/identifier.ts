import type { Exchange, Identity } from '../http/exchange.js';
import { isBasic, type BasicVerifier } from './authenticators/basic.js';
import type { Verified } from './identity.js';
import { bearerToken, type JwtVerifier } from './jwt/verifier.js';
import type { Origins } from './policy/origins.js';
import { Refusal, type RefusalLog } from './refusal.js';
import type { Sessions } from './session/sessions.js';

export interface IdentifierParts {
  tokens: JwtVerifier;
  basic: BasicVerifier | undefined;
  sessions: Sessions | undefined;
  origins: Origins;
  logRefusal: RefusalLog;
}

type Outcome = Identity | undefined | Promise<Identity | undefined>;

function adopt(exchange: Exchange, { identity }: Verified): Identity {
  exchange.identity = identity;
  // What may go on is in the identity. The client's header may be a password, or may not have verified.
  exchange.authorization = undefined;
  return identity;
}

/** Finds out who calls: by the `Authorization` header, else by the login cookie. */
export class Identifier {
  readonly #parts: IdentifierParts;

  constructor(parts: IdentifierParts) {
    this.#parts = parts;
  }

  /**
   * Sets `exchange.identity` if the credentials are good, with no promise for those seen before.
   * Throws an HttpProblem when it can't tell, or may not.
   */
  identify(exchange: Exchange): Outcome {
    if (exchange.identity) return exchange.identity;
    const verified = this.#verifyHeader(exchange);
    if (!verified) return this.#byCookie(exchange);
    if (!(verified instanceof Promise)) return adopt(exchange, verified);
    return verified.then(
      (result) => adopt(exchange, result),
      (error: unknown) => this.#despite(exchange, error),
    );
  }

  #verifyHeader({ authorization, client }: Exchange): Verified | Promise<Verified> | undefined {
    if (authorization === undefined) return undefined;
    const token = bearerToken(authorization);
    if (token !== undefined) return this.#parts.tokens.verify(token);
    return isBasic(authorization) ? this.#parts.basic?.verify(authorization, client.ip) : undefined;
  }

  // A good cookie counts whatever went wrong with the header.
  async #despite(exchange: Exchange, error: unknown): Promise<Identity | undefined> {
    if (error instanceof Refusal) this.#parts.logRefusal(exchange, error);
    const identity = await this.#byCookie(exchange);
    if (identity || error instanceof Refusal) return identity;
    throw error;
  }

  #byCookie(exchange: Exchange): Outcome {
    const { sessions, origins, logRefusal } = this.#parts;
    const cookie = sessions?.cookieOf(exchange);
    if (!sessions || cookie === undefined) return undefined;
    origins.refuseForeignSocket(exchange);
    const verified = sessions.verify(exchange, cookie);
    if (!(verified instanceof Promise)) return adopt(exchange, verified);
    return verified.then(
      (result) => adopt(exchange, result),
      (error: unknown) => logRefusal(exchange, error),
    );
  }
}
