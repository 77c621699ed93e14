import { hasSessions } from '../../config/schema/auth.js';
import { forbidStoring, keepPrivate } from '../../http/private-responses.js';
import { isInsecureNavigation } from '../pages/clients.js';
import { loginCookieName, sessionScopeOf } from '../session/cookie-names.js';
import type { Authenticator } from './authenticator.js';

/** The session cookie that the sign-in form or an OIDC callback has set. */
export const cookie: Authenticator = {
  name: 'cookie',
  ignoresAuthorization: true,
  open: ({ sessions, origins }) =>
    sessions &&
    ((exchange) => {
      const text = sessions.cookieOf(exchange);
      if (text === undefined) return undefined;
      origins.refuseForeignSocket(exchange);
      // Over plain http a logout can't clear the browser's cache, so Back would show this page afterwards.
      if (isInsecureNavigation(exchange)) forbidStoring(exchange.ctx.res);
      else keepPrivate(exchange.ctx.res);
      return sessions.verify(exchange, text);
    }),
  securityScheme: (auth, routeName) =>
    hasSessions(auth)
      ? {
          type: 'apiKey',
          in: 'cookie',
          name: loginCookieName(sessionScopeOf(routeName, auth).name),
          description: 'Set by signing in at `_gateway/login`.',
        }
      : undefined,
};
