import type { Problem } from './problems.js';
import type { Settings } from './schema/config.js';

const OPENID_SCOPES = new Set(['openid', 'profile', 'email', 'address', 'phone', 'offline_access']);

/** What can be served, but is probably not what the operator wants. */
export function* findWarnings({ server, routes }: Settings): Generator<Problem> {
  if (server.session_key?.some((key) => key.length < 32)) {
    yield {
      path: ['server', 'session_key'],
      message: 'is shorter than 32 characters; whoever guesses it can forge a login',
    };
  }
  if (
    server.workers !== 1 &&
    server.store === 'memory' &&
    routes.some((route) => route.auth ?? route.rate_limit)
  ) {
    yield {
      path: ['server', 'workers'],
      message: 'without a Redis store, logouts, refreshes, throttling and rate limits hold per process',
    };
  }
  for (const [index, route] of routes.entries()) {
    if (route.auth?.includes.length === 0) {
      yield {
        path: ['routes', index, 'auth', 'includes'],
        message: 'is empty, so only auth.rules protect anything',
      };
    }
    // aggregadantur demands one of these scopes, so a file taken from it would let more people in.
    if (
      route.auth?.oidc?.scopes.some((scope) => !OPENID_SCOPES.has(scope)) &&
      route.auth.scopes.length === 0
    ) {
      yield {
        path: ['routes', index, 'auth', 'oidc', 'scopes'],
        message:
          'are only asked for, so everyone whom the provider signs in gets in; demand scopes in auth.scopes',
      };
    }
    if (route.insecure_skip_verify) {
      yield {
        path: ['routes', index, 'insecure_skip_verify'],
        message: 'is on, so certificates are not checked',
      };
    }
  }
}
