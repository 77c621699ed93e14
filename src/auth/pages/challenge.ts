import type { AuthSettings } from '../../config/schema/auth.js';
import type { Exchange } from '../../http/exchange.js';
import { HttpProblem } from '../../http/problem.js';
import type { Authenticator } from '../authenticators/authenticator.js';

/** A 401 that names the ways in. */
export function unauthorised(
  exchange: Exchange,
  route: string,
  auth: AuthSettings,
  authenticators: readonly Authenticator[],
): HttpProblem {
  const realm = `realm="${route.replaceAll(/[^ !#-[\]-~]/g, '_')}"`;
  const challenges = authenticators.flatMap((it) => it.challenge?.(exchange, auth, realm) ?? []);
  const { authorization } = exchange.ctx.req.headers;
  const detail =
    authorization === undefined ? 'Sign in, or send credentials.' : 'The credentials are not valid.';
  return new HttpProblem(401, detail, {
    headers: { 'www-authenticate': challenges.join(', ') || `Cookie ${realm}` },
  });
}

export function forbidden(): HttpProblem {
  return new HttpProblem(403, 'This account lacks a scope that is needed here.');
}
