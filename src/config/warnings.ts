import { warnOfAuth, warnOfAudiences, warnOfNarrowHide, warnOfSharedLogins } from './checks/auth-warnings.js';
import { warnOfUncertifiedHosts } from './checks/certificates.js';
import { warnOfCallerParts } from './checks/composites.js';
import { warnOfCredentials } from './checks/credentials.js';
import type { ConfigDraft, Problems } from './checks/draft.js';
import { warnOfIdleKeys } from './checks/idle-keys.js';
import { warnOfOpenRoutes } from './checks/open-routes.js';
import { warnOfUnpublished } from './checks/published.js';
import { warnOfSlips } from './checks/slips.js';
import { spellPath } from './problems.js';
import type { Settings } from './schema/config.js';

/**
 * What can be served, but is probably not what the operator wants. `written` is the same config
 * before the schema joined keys that mean the same, such as `basic` and `basic_auth`.
 */
export function* findWarnings(settings: Settings, written: ConfigDraft): Problems {
  const slips = [...warnOfSlips(written)];
  yield* slips;
  // What else is wrong with a mistyped value follows from the slip.
  const explained = new Set(slips.map(({ path }) => spellPath(path).replace(/\[0\]$/, '')));
  for (const warning of warnOfSettings(settings, written))
    if (!explained.has(spellPath(warning.path).replace(/\[0\]$/, ''))) yield warning;
}

function* warnOfSettings({ server, routes }: Settings, written: ConfigDraft): Problems {
  if (server.session_key?.some((key) => key.length < 32)) {
    yield {
      path: ['server', 'session_key'],
      message:
        'is shorter than 32 characters; whoever guesses it can forge a login. Make one with `openssl rand -base64 32`',
    };
  }
  if (
    server.workers !== 1 &&
    server.store === 'memory' &&
    routes.some((route) => route.auth ?? route.rate_limit)
  ) {
    yield {
      path: ['server', 'workers'],
      message:
        'without a Redis store or one on disk, logouts, refreshes, throttling and rate limits hold per process; set server.store',
    };
  }
  for (const [index, route] of routes.entries()) {
    const path = ['routes', index];
    if (route.auth) yield* warnOfAuth(route.auth, written.routes?.[index]?.auth ?? {}, [...path, 'auth']);
    for (const [number, endpoint] of route.aggregate_endpoints.entries()) {
      yield* warnOfAudiences(endpoint.jwt_checks, [...path, 'aggregate_endpoints', number, 'jwt_checks']);
      yield* warnOfNarrowHide(endpoint.hide, [...path, 'aggregate_endpoints', number, 'hide']);
    }
    yield* warnOfUnpublished(route, path);
    yield* warnOfIdleKeys(route, path);
    yield* warnOfCallerParts(route, path);
    yield* warnOfCredentials(route, path);
    if (route.insecure_skip_verify) {
      yield {
        path: [...path, 'insecure_skip_verify'],
        message: 'is on, so certificates are not checked; name the authority to trust in ca instead',
      };
    }
  }
  yield* warnOfUncertifiedHosts({ server, routes });
  yield* warnOfOpenRoutes(routes);
  yield* warnOfSharedLogins(routes);
}
