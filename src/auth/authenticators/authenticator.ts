import type { AuthSettings } from '../../config/schema/auth.js';
import type { Exchange } from '../../http/exchange.js';
import type { Verified } from '../identity.js';
import type { JwtVerifier } from '../jwt/verifier.js';
import type { Passwords } from '../password/passwords.js';
import type { Origins } from '../policy/origins.js';
import type { TokenNamer } from '../provider/names.js';
import type { EndedTokens } from '../session/ended-tokens.js';
import type { PersonalTokens } from '../session/personal-tokens.js';
import type { Sessions } from '../session/sessions.js';

/**
 * Checks one kind of credentials, and gives undefined for a request that has none of that kind. It rejects with a
 * Refusal when they are wrong. Credentials that it has seen before may be answered without a promise.
 */
export type Authenticate = (exchange: Exchange) => Verified | undefined | Promise<Verified | undefined>;

/** What a route's authenticators share with its sign-in pages. */
export interface AuthenticatorParts {
  auth: AuthSettings;
  tokens: JwtVerifier;
  nameToken: TokenNamer;
  endedTokens: EndedTokens;
  origins: Origins;
  /** Absent on a route that takes no passwords. */
  passwords?: Passwords;
  /** Absent on a route that nobody signs in to. */
  sessions?: Sessions;
  personalTokens?: PersonalTokens;
}

/** One way for a caller to prove who they are. */
export interface Authenticator {
  /** The merged OpenAPI document lists its security scheme as `gateway_<name>`. */
  readonly name: string;
  /** True if it never reads the `Authorization` header, so that `authorization: keep` may pass that header on. */
  readonly ignoresAuthorization?: boolean;
  /** Prepares it for one route. Undefined: the route does not use it. */
  open(parts: AuthenticatorParts): Authenticate | undefined;
  /** Its entries in the `WWW-Authenticate` header of a 401. `realm` is the whole parameter, quoted. */
  challenge?(exchange: Exchange, auth: AuthSettings, realm: string): string | string[] | undefined;
  /** Its OpenAPI security scheme, if the route offers it. */
  securityScheme(auth: AuthSettings, routeName: string): Record<string, unknown> | undefined;
}
