import type { Exchange } from '../../http/exchange.js';
import { textHoldsKey } from '../keys.js';
import type { Authenticator } from './authenticator.js';

/** The token in an `Authorization` header, if that is what it holds. */
export function bearerToken(header: string | undefined): string | undefined {
  return header !== undefined && /^bearer /i.test(header) ? header.slice(7).trimStart() : undefined;
}

export function bearerChallenge({ ctx }: Exchange, realm: string): string {
  const wasSent = bearerToken(ctx.req.headers.authorization) !== undefined;
  return `Bearer ${realm}${wasSent ? ', error="invalid_token"' : ''}`;
}

/** A JWT in the `Authorization` header, checked against `jwt_checks`. */
export const bearer: Authenticator = {
  name: 'bearer',
  // It also runs on a route without `jwt_checks`, so that the log says why a token did not count.
  open:
    ({ auth, tokens, nameToken, endedTokens, sessions }) =>
    (exchange) => {
      const token = bearerToken(exchange.ctx.req.headers.authorization);
      if (token === undefined || textHoldsKey(token)) return undefined;
      // With `keep` and a session cookie, an unknown issuer's token is meant for the site, so it is not
      // logged as refused.
      const isSites =
        auth.authorization === 'keep' && sessions?.cookieOf(exchange) && !tokens.hasCheckFor(token);
      if (isSites) return undefined;
      return nameToken(
        exchange.earlier ? tokens.verifyAgain(token) : endedTokens.check(tokens.verify(token)),
      );
    },
  challenge: (exchange, auth, realm) =>
    auth.jwt_checks.length > 0 ? bearerChallenge(exchange, realm) : undefined,
  securityScheme: (auth) =>
    auth.jwt_checks.length > 0 ? { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' } : undefined,
};
