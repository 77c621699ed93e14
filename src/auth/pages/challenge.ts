import type { AuthSettings } from '../../config/schema/auth.js';
import type { Exchange } from '../../http/exchange.js';
import { wantsHtml } from '../../http/pages.js';
import { HttpProblem } from '../../http/problem.js';
import { bearerToken } from '../jwt/verifier.js';
import { takesPasswords } from './login-views.js';

// Over plain http, browsers send no Sec-Fetch headers.
function isBrowser({ ctx }: Exchange): boolean {
  const { 'sec-fetch-mode': mode, 'x-requested-with': script, 'user-agent': agent } = ctx.req.headers;
  return (mode ?? script) !== undefined || agent?.startsWith('Mozilla/') === true || wantsHtml(ctx);
}

/** A 401 with the ways in. A browser is not offered Basic, which would open its own password box. */
export function unauthorised(exchange: Exchange, route: string, auth: AuthSettings): HttpProblem {
  const realm = `realm="${route.replaceAll(/[^ !#-[\]-~]/g, '_')}"`;
  const { authorization } = exchange.ctx.req.headers;
  const error = bearerToken(authorization) === undefined ? '' : ', error="invalid_token"';
  const challenges = [
    ...(auth.jwt_checks.length > 0 ? [`Bearer ${realm}${error}`] : []),
    ...(takesPasswords(auth) && !isBrowser(exchange) ? [`Basic ${realm}, charset="UTF-8"`] : []),
  ];
  const detail =
    authorization === undefined ? 'Sign in, or send credentials.' : 'The credentials are not valid.';
  return new HttpProblem(401, detail, {
    headers: { 'www-authenticate': challenges.join(', ') || `Cookie ${realm}` },
  });
}

export function forbidden(): HttpProblem {
  return new HttpProblem(403, 'This account lacks a scope that is needed here.');
}
