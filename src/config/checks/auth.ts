import { importVerificationKey, readNamedFile } from '../keys.js';
import type { KeyPath } from '../problems.js';
import { hasSessions } from '../schema/auth.js';
import { attempt, checkUnique, type Auth, type Problems, type Route } from './draft.js';

const BCRYPT = /^\$2[aby]\$(0[4-9]|1\d)\$[./A-Za-z\d]{53}$/;

export function* checkAuth(auth: Auth, path: KeyPath, authenticators: readonly string[]): Problems {
  for (const [index, name] of (auth.authenticators ?? []).entries()) {
    if (name === undefined || authenticators.includes(name)) continue;
    yield {
      path: [...path, 'authenticators', index],
      message: "is not among the authenticators in the library's options",
    };
  }
  const { login_page_template_path: templatePath, basic_auth: users = [] } = auth;
  if (!hasSessions(auth) && !auth.jwt_checks?.length && !auth.authenticators?.length) {
    yield {
      path,
      message: 'has no way to identify a caller; add basic_auth, oauth2, oidc or jwt_checks, or remove auth',
    };
  }
  if (auth.oauth2 && !auth.jwt_checks?.length) {
    yield {
      path: [...path, 'oauth2'],
      message: 'needs jwt_checks beside it, to verify the tokens that it gets',
    };
  }
  if (auth.oidc && !auth.oidc.endpoint && !auth.oidc.issuer) {
    yield { path: [...path, 'oidc', 'endpoint'], message: 'is needed (or issuer)' };
  }
  if (templatePath && !auth.login_page_template) {
    yield* attempt([...path, 'login_page_template_path'], () => readNamedFile(templatePath));
  }
  yield* checkUnique([...users, auth.basic], 'username', [...path, 'basic_auth']);
  for (const [index, user] of [...users, auth.basic].entries()) {
    if (user?.password && /^\s*\$2[a-z]\$/.test(user.password) && !BCRYPT.test(user.password)) {
      const place = index < users.length ? ['basic_auth', index] : ['basic'];
      yield {
        path: [...path, ...place, 'password'],
        message: 'starts like a bcrypt hash but is not a whole one of cost 4 to 19',
      };
    }
  }
  yield* checkJwtChecks(auth.jwt_checks, [...path, 'jwt_checks']);
}

export function* checkProviders(
  { auth: { oauth2, oidc } = {}, path: root = '/' }: Route,
  path: KeyPath,
): Problems {
  for (const key of ['client_id', 'client_secret'] as const) {
    if (/[^\x20-\x7e]/.test(oauth2?.[key] ?? '')) {
      yield { path: [...path, 'oauth2', key], message: 'must be plain ASCII on one line' };
    }
  }
  for (const key of ['auth_path', 'callback_path'] as const) {
    if (oidc?.[key]?.startsWith(root.replace(/\/*$/, '/')) === false) {
      yield { path: [...path, 'oidc', key], message: "must be a whole path, starting with the route's path" };
    }
  }
  if (oidc?.redirect_uri?.includes('?')) {
    yield { path: [...path, 'oidc', 'redirect_uri'], message: 'must not have a query' };
  }
}

export function* checkJwtChecks(checks: Auth['jwt_checks'], path: KeyPath): Problems {
  for (const [index, check] of (checks ?? []).entries()) {
    if (!check) continue;
    const { alg, secret, jwks_url: jwksUrl } = check;
    if (Boolean(secret) === Boolean(jwksUrl)) {
      yield { path: [...path, index], message: 'needs either secret or jwks_url' };
    } else if (alg && secret) {
      yield* attempt([...path, index, 'secret'], () => importVerificationKey(alg, secret));
    } else if (alg?.startsWith('HS')) {
      yield { path: [...path, index, 'alg'], message: 'takes a shared secret, which jwks_url cannot give' };
    }
  }
}
