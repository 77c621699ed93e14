import { BCRYPT, readHtpasswd } from '../htpasswd.js';
import { importVerificationKey, readNamedFile } from '../keys.js';
import type { KeyPath } from '../problems.js';
import { hasSessions } from '../schema/auth.js';
import { attempt, checkUnique, type Auth, type Problems, type Route } from './draft.js';

/** Hashes of other kinds, which would be taken for the plain password, so that whoever has the hash gets in. */
const FOREIGN_HASHES = [
  /^(\$apr1\$|\$[56]\$|\$argon2|\{SHA\})/i,
  // The rest of crypt's family. A plain password may start like these, so more of the shape must fit.
  /^\$(1|2|7|g?y|md5|sha1|scrypt|pbkdf2[\w-]*|bcrypt-sha256)[$,].*\$[\w./+=]{20,}$/,
  // LDAP's and Spring's, Django's, and Werkzeug's.
  /^\{(S?SHA\d*|S?MD5|CRYPT|bcrypt|scrypt|argon2|pbkdf2[\w-]*)\}.{13,}/i,
  /^(pbkdf2|argon2|bcrypt|scrypt)[\w:]*\$.*\$.{20,}/,
];
const HTPASSWD_LINE = /^[^:]+:(\$(2[aby]|apr1|5|6)\$|\{SHA\}).{20,}/;

/** The users of `basic_auth` and `basic`, each with its place in the block. */
export function listedUsers(auth: Auth): { user: NonNullable<Auth['basic']>; place: KeyPath }[] {
  return [
    ...(auth.basic_auth ?? []).flatMap((user, index) =>
      user ? [{ user, place: ['basic_auth', index] }] : [],
    ),
    ...(auth.basic ? [{ user: auth.basic, place: ['basic'] }] : []),
  ];
}

export function* checkAuth(auth: Auth, path: KeyPath, authenticators: readonly string[]): Problems {
  for (const [index, name] of (auth.authenticators ?? []).entries()) {
    if (name === undefined || authenticators.includes(name)) continue;
    yield {
      path: [...path, 'authenticators', index],
      message: "is not among the authenticators in the library's options",
    };
  }
  const {
    login_page_template_path: templatePath,
    htpasswd_file: htpasswdFile,
    basic_auth: users = [],
  } = auth;
  if (
    !hasSessions(auth) &&
    !auth.jwt_checks?.length &&
    !auth.api_keys?.length &&
    !auth.authenticators?.length
  ) {
    yield {
      path,
      message:
        'has no way to identify a caller; add basic_auth, oauth2, oidc, api_keys or jwt_checks, or remove auth',
    };
  }
  if (auth.oauth2 && (auth.jwt_checks ?? []).every((check) => check?.bearer_only)) {
    yield {
      path: [...path, 'oauth2'],
      message: `needs ${auth.jwt_checks?.length ? 'a check without bearer_only' : 'jwt_checks'} beside it, to verify the tokens that it gets`,
    };
  }
  if (templatePath && !auth.login_page_template) {
    yield* attempt([...path, 'login_page_template_path'], () => readNamedFile(templatePath));
  }
  if (htpasswdFile) yield* attempt([...path, 'htpasswd_file'], () => readHtpasswd(htpasswdFile));
  if (auth.resource_metadata && !auth.jwt_checks?.length) {
    yield {
      path: [...path, 'resource_metadata'],
      message: 'needs jwt_checks beside it, whose issuers it publishes and whose tokens then get in',
    };
  }
  yield* checkUnique([...users, auth.basic], 'username', [...path, 'basic_auth']);
  for (const { user, place } of listedUsers(auth)) {
    const message = faultOfPassword(user, auth);
    if (message) yield { path: [...path, ...place, 'password'], message };
  }
  yield* checkApiKeys(auth, [...path, 'api_keys']);
  yield* checkJwtChecks(auth.jwt_checks, [...path, 'jwt_checks']);
}

/** Two keys may have one name, so that a key can be replaced without a gap. */
function* checkApiKeys(auth: Auth, path: KeyPath): Problems {
  const keys = auth.api_keys ?? [];
  for (const [index, { name, key } = {}] of keys.entries()) {
    if (key !== undefined && keys.findIndex((other) => other?.key === key) < index)
      yield { path: [...path, index, 'key'], message: 'is used twice; make another with `meldgate new-key`' };
    if (name !== undefined && listedUsers(auth).some(({ user }) => user.username === name))
      yield { path: [...path, index, 'name'], message: 'is also a name in basic_auth; choose another' };
  }
}

function faultOfPassword(
  { username, password = '' }: NonNullable<Auth['basic']>,
  auth: Auth,
): string | undefined {
  const trimmed = password.trim();
  if (/^\$2[a-z]\$/.test(trimmed) && !BCRYPT.test(password)) {
    return 'starts like a bcrypt hash but is not a whole one of cost 4 to 19';
  }
  if (FOREIGN_HASHES.some((hash) => hash.test(trimmed))) {
    return 'is a hash of another kind than bcrypt, and would itself be the password; make a bcrypt hash with `meldgate hash-password` or `htpasswd -B`';
  }
  if (HTPASSWD_LINE.test(trimmed)) {
    return 'is a whole htpasswd line, and would itself be the password; keep only the hash from `htpasswd -B`, after the colon';
  }
  if (username === 'admin' && password === 'admin' && (auth.oauth2 ?? auth.oidc ?? auth.providers)) {
    return "is that of aggregadantur's sample user admin, whom that program ignores but who could sign in here; remove the user, or give it a password of its own";
  }
  return undefined;
}

/** Routes that share a login share its cookie, which has one domain. */
export function* checkSessionDomains(routes: readonly (Route | undefined)[]): Problems {
  const loginOf = (route?: Route): string | undefined =>
    route?.auth && hasSessions(route.auth) ? (route.auth.session?.name ?? route.name) : undefined;
  const domainOf = (route?: Route): string | undefined =>
    route?.auth?.session?.domain?.replace(/^\./, '').toLowerCase();
  const firstByLogin = new Map<string | undefined, Route | undefined>();
  for (const [index, route] of routes.entries()) {
    const login = loginOf(route);
    const first = firstByLogin.get(login) ?? route;
    firstByLogin.set(login, first);
    if (login === undefined || domainOf(first) === domainOf(route)) continue;
    yield {
      path: ['routes', index, 'auth', 'session', 'domain'],
      message: `differs from that of the route "${first?.name}", which shares this login; give both the same`,
    };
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
