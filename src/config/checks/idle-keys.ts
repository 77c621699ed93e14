import { closest, distance } from 'fastest-levenshtein';
import { readHtpasswd } from '../htpasswd.js';
import { readNamedFile } from '../keys.js';
import type { KeyPath } from '../problems.js';
import type { AuthSettings } from '../schema/auth.js';
import type { RouteSettings } from '../schema/route.js';
import type { Problems } from './draft.js';

const MIN_SECRET_BYTES = 32;

/** Keys that are each right, but together open a route to all or shut it for all. */
export function* warnOfIdleKeys(route: RouteSettings, path: KeyPath): Problems {
  const { auth } = route;
  yield* warnOfRepeatedPath(route, path);
  if (!auth) return;
  for (const key of ['includes', 'excludes'] as const) {
    if (route.aggregate_endpoints.length > 0 || route[key].every((glob) => glob === '/**')) continue;
    yield {
      path: [...path, key],
      message:
        'only says what may be aggregated, and this route has no endpoints; to choose the paths that need a login, move it under auth',
    };
  }
  yield* warnOfCancelledIncludes(auth, [...path, 'auth']);
  if (listsEveryCaller(auth)) {
    yield* warnOfUnheldScopes(route, auth, path);
    yield* warnOfUnlistedNames(route, auth, path);
  }
  yield* warnOfBlankTemplate(auth, [...path, 'auth']);
  if (auth.htpasswd_file && readHtpasswd(auth.htpasswd_file).length === 0)
    yield {
      path: [...path, 'auth', 'htpasswd_file'],
      message: 'names a file with no user in it; add one with `htpasswd -B`',
    };
  for (const [index, { alg, secret }] of auth.jwt_checks.entries()) {
    if (!alg.startsWith('HS') || Buffer.byteLength(secret ?? '') >= MIN_SECRET_BYTES) continue;
    yield {
      path: [...path, 'auth', 'jwt_checks', index, 'secret'],
      message: `is shorter than ${MIN_SECRET_BYTES} bytes; whoever guesses it can forge a token. Have the issuer use a longer one`,
    };
  }
}

function* warnOfBlankTemplate(auth: AuthSettings, path: KeyPath): Problems {
  const { login_page_template: text, login_page_template_path: file } = auth;
  if (text !== undefined && /^\S+\.html?$/i.test(text))
    yield {
      path: [...path, 'login_page_template'],
      message: 'is the text of the page itself; name a file in login_page_template_path',
    };
  if (text === undefined && file !== undefined && readNamedFile(file).trim() === '')
    yield {
      path: [...path, 'login_page_template_path'],
      message: 'names an empty file; fill it in, or remove this key',
    };
}

/** The route's `path` is removed before a glob is matched. */
function* warnOfRepeatedPath(route: RouteSettings, path: KeyPath): Problems {
  const prefix = route.path.replace(/\/+$/, '');
  if (prefix === '') return;
  const { auth } = route;
  const lists: [KeyPath, readonly string[] | undefined][] = [
    [['includes'], route.includes],
    [['excludes'], route.excludes],
    [['auth', 'includes'], auth?.includes],
    [['auth', 'excludes'], auth?.excludes],
    ...(auth?.rules ?? []).map((rule, index): [KeyPath, string[]] => [
      ['auth', 'rules', index, 'includes'],
      rule.includes,
    ]),
  ];
  for (const [place, globs = []] of lists) {
    for (const [index, glob] of globs.entries()) {
      const rest = glob.slice(prefix.length) || '/';
      if (!`${glob}/`.toLowerCase().startsWith(`${prefix.toLowerCase()}/`) || globs.includes(rest)) continue;
      yield {
        path: [...path, ...place, index],
        message: `is matched below the route's path, so it means ${prefix}${glob}; write ${rest}`,
      };
    }
  }
}

function* warnOfCancelledIncludes({ includes, excludes, rules }: AuthSettings, path: KeyPath): Problems {
  for (const [index, exclude] of excludes.entries()) {
    // Excluding everything is one way to say that only the rules count.
    if (!exclude.endsWith('/**') || (exclude === '/**' && rules.length > 0)) continue;
    const cancelled = includes.find((glob) => `${glob}/`.startsWith(exclude.slice(0, -2)));
    if (cancelled === undefined) continue;
    yield {
      path: [...path, 'excludes', index],
      message: `wins over includes, so all of ${cancelled} is open; narrow it, or protect those paths with a rule`,
    };
  }
}

function listsEveryCaller({ providers, jwt_checks: checks, authenticators }: AuthSettings): boolean {
  return providers.length + checks.length + authenticators.length === 0;
}

/** Listed users and keys have no claims, so only their exact names fit a block of `allow`. */
function* warnOfUnlistedNames({ aggregation }: RouteSettings, auth: AuthSettings, path: KeyPath): Problems {
  const fields = Object.entries(aggregation.private_fields ?? {}).map(([entry, readers]) => ({
    at: ['aggregation', 'private_fields', entry],
    allow: readers === 'nobody' ? undefined : readers.allow,
    isField: true,
  }));
  const places = [
    { at: ['auth'], allow: auth.allow, isField: false },
    ...auth.rules.map(({ allow }, index) => ({ at: ['auth', 'rules', index], allow, isField: false })),
    ...fields,
  ];
  let listed: string[] | undefined;
  for (const { at, allow, isField } of places) {
    if (!allow) continue;
    const key = [...path, ...at, 'allow'];
    const effect = isField ? 'shows the field to nobody' : 'lets nobody in';
    const names = new Set(allow.flatMap(({ usernames = [] }) => usernames));
    if (isField && names.size === 0) {
      yield {
        path: key,
        message: `${effect}, since listed users and keys have no claims; write allow: { usernames: [NAME] }`,
      };
    }
    for (const name of names) {
      listed ??= listedNamesOf(auth);
      if (listed.includes(name)) continue;
      const example = listed.length > 0 ? `, such as ${closest(name, listed)}` : '';
      yield {
        path: key,
        message: `has "${name}" in usernames, which ${effect}; write a name from basic_auth, htpasswd_file or api_keys${example}`,
      };
    }
  }
}

function listedNamesOf({ basic_auth: inline, htpasswd_file: file, api_keys: keys }: AuthSettings): string[] {
  const users = [...inline, ...(file ? readHtpasswd(file) : [])];
  return [...users.map(({ username }) => username), ...keys.map(({ name }) => name)];
}

/** Where the config lists every caller, a scope that none of them has is most likely mistyped. */
function* warnOfUnheldScopes(
  { aggregation }: RouteSettings,
  auth: AuthSettings,
  routePath: KeyPath,
): Problems {
  const path = [...routePath, 'auth'];
  const held = new Set([...auth.basic_auth, ...auth.api_keys].flatMap(({ scopes }) => scopes));
  const demands = [
    { at: path, scopes: auth.scopes },
    ...auth.rules.map(({ scopes }, index) => ({ at: [...path, 'rules', index], scopes })),
    ...Object.entries(aggregation.private_fields ?? {}).map(([entry, readers]) => ({
      at: [...routePath, 'aggregation', 'private_fields', entry],
      scopes: readers === 'nobody' ? [] : readers.scopes,
    })),
  ];
  for (const { at, scopes } of demands) {
    if (scopes.length === 0 || scopes.some((scope) => held.has(scope))) continue;
    // A rule with a scope that nobody has is also a way to close a path on purpose.
    const isNear = (scope: string): boolean =>
      [...held].some((it) => distance(it.toLowerCase(), scope.toLowerCase()) <= 2);
    if (at !== path && !scopes.some(isNear)) continue;
    yield {
      path: [...at, 'scopes'],
      message: 'lets nobody in, since no user or key has such a scope; correct it, or add it to their scopes',
    };
  }
}
