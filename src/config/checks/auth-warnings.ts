import { getPublicSuffix } from 'tldts';
import type { KeyPath } from '../problems.js';
import type { AuthSettings, JwtCheckSettings } from '../schema/auth.js';
import type { RouteSettings } from '../schema/route.js';
import { isIssuerOf, issuerOf } from '../who-may-enter.js';
import { listedUsers } from './auth.js';
import type { Auth, Problems } from './draft.js';

const OPENID_SCOPES = new Set(['openid', 'profile', 'email', 'address', 'phone', 'offline_access']);
const MIN_PASSWORD_LENGTH = 8;
/** Auth0's issuers always end in a slash. */
const AUTH0 = /^https:\/\/[^/]+\.auth0\.com\/?$/i;
/** Names that usually have pages below them. Any other, such as `/metrics`, may well be one page. */
const AREA = /\/(?:[\w-]*admin|administrat(?:or|ion)|api|console|dashboard|internal|private)$/i;
/** `/users/` and `/users*`, which read as if they took all that lies below. */
const LIKE_A_FOLDER = /^(?!.*\*\*)(.*[^/*.}])[/*]$/;
/** Django REST framework's pages about the API, which end in a slash and have no records below them. */
const DOCUMENT = /\/(?:schema|docs|redoc|swagger-ui)\/$/;
/** Pieces of regular expressions, shell patterns and route templates. */
const FOREIGN_SYNTAX = /\.\+|\||\$$|\[[^\]]*\]|\{[^}]*\}|(?<=\/):\w+/;

/** An `auth` block that admits more callers than it seems to. */
export function* warnOfAuth(auth: AuthSettings, written: Auth, path: KeyPath): Problems {
  if (auth.includes.length === 0) {
    yield {
      path: [...path, 'includes'],
      message: 'is empty, so only auth.rules protect anything; remove it to protect every path',
    };
  }
  yield* warnOfNarrowGlobs(auth.includes, [...path, 'includes']);
  for (const [index, rule] of auth.rules.entries()) {
    yield* warnOfNarrowGlobs(rule.includes, [...path, 'rules', index, 'includes']);
  }
  yield* warnOfOpenProvider(auth, path);
  yield* warnOfIdleAllow(auth, path);
  yield* warnOfSharedClaims(auth, path);
  yield* warnOfEditableNames(auth, path);
  yield* warnOfPublicDomain(auth, path);
  // Cognito's access tokens have no `aud`, and name their client in a claim.
  if (!auth.allow?.every(({ claims }) => claims?.client_id ?? claims?.azp)) {
    yield* warnOfAudiences(auth.jwt_checks, [...path, 'jwt_checks']);
  }
  yield* warnOfIssuers(auth, [...path, 'jwt_checks']);
  yield* suggestBearerOnly(auth, [...path, 'jwt_checks']);
  if (written.scopes?.length && written.oauth2?.scopes?.length) {
    yield {
      path: [...path, 'scopes'],
      message:
        'and oauth2.scopes make one list, so a scope from either lets a caller in; to demand both, move one list to auth.rules',
    };
  }
  yield* warnOfPasswords(written, path);
}

/** The folder that a glob seems to stand for, and a path in it that the glob does not take. */
interface Gap {
  folder: string;
  missed: string;
}

function gapIn(glob: string): Gap | undefined {
  if (glob.includes('**')) return undefined;
  const [, folder, end] = /^(.*?)(\/\*|\/|\/\.\*|\.?\*|)$/.exec(glob) ?? [];
  if (folder === undefined || end === undefined) return undefined;
  if (!end.startsWith('/') && !AREA.test(folder)) return undefined;
  return { folder, missed: `${folder}${end === '/*' ? '/a/b' : '/a'}` };
}

function isCovered(glob: string, globs: readonly string[]): boolean {
  return globs.some(
    (other) => other !== glob && other.endsWith('/**') && `${glob}/`.startsWith(other.slice(0, -2)),
  );
}

function describeGap({ folder, missed }: Gap): string {
  return `does not cover ${missed}; write ${folder}/** for all that lies below`;
}

/** Hiding one operation, as with `/users` or `/users/*`, is usual, so those forms get a warning only for a name like `/admin`. */
export function* warnOfNarrowHide(globs: readonly string[], path: KeyPath): Problems {
  for (const [index, glob] of globs.entries()) {
    if (isCovered(glob, globs)) continue;
    const gap = gapIn(glob);
    const [, folder] = LIKE_A_FOLDER.exec(glob) ?? [];
    if (gap && AREA.test(gap.folder)) {
      yield { path: [...path, index], message: describeGap(gap) };
    } else if (folder && !DOCUMENT.test(glob) && !namesPathsBelow(folder, globs)) {
      yield {
        path: [...path, index],
        message: `${describeGap({ folder, missed: `${folder}/1` })}, or ${folder} for that path alone`,
      };
    }
  }
}

/** Whoever lists `/users/{id}/` beside `/users/` knows that the one does not cover the other. */
function namesPathsBelow(folder: string, globs: readonly string[]): boolean {
  return globs.some((glob) => glob.startsWith(folder) && /^\*?\/./.test(glob.slice(folder.length)));
}

function* warnOfNarrowGlobs(globs: readonly string[], path: KeyPath): Problems {
  for (const [index, glob] of globs.entries()) {
    if (isCovered(glob, globs)) continue;
    const [foreign] = FOREIGN_SYNTAX.exec(glob) ?? [];
    const gap = gapIn(glob);
    if (foreign) {
      yield {
        path: [...path, index],
        message: `takes "${foreign}" as plain text, since only * is syntax in a glob; list each path, with * for any name and /** for all that lies below`,
      };
    } else if (gap) {
      yield { path: [...path, index], message: describeGap(gap) };
    }
  }
}

function* warnOfIdleAllow(auth: AuthSettings, path: KeyPath): Problems {
  if (!auth.allow || auth.allow.some(({ usernames }) => usernames)) return;
  if (auth.providers.length + auth.jwt_checks.length + auth.authenticators.length > 0) return;
  yield {
    path: [...path, 'allow'],
    message:
      'keeps nobody out, since every user in basic_auth, htpasswd_file or api_keys passes it; remove it, and list only the users who may enter',
  };
}

function* warnOfSharedClaims({ providers, rules }: AuthSettings, path: KeyPath): Problems {
  if (providers.length < 2) return;
  for (const [index, { allow = [] }] of rules.entries()) {
    // A name says by its prefix which provider it is from.
    if (allow.every(({ provider, usernames }) => provider ?? usernames)) continue;
    yield {
      path: [...path, 'rules', index, 'allow'],
      message: `has a block that names no provider, so any of them can give a user these claims; add provider: ${providers.map(({ name }) => name).join(' or ')}`,
    };
  }
}

/** Without `username_claim`, a name in `allow` admits nobody, and one in `deny` stops only a user who keeps it. */
function* warnOfEditableNames(auth: AuthSettings, path: KeyPath): Problems {
  const { providers, rules, deny = [], basic_auth: users, api_keys: keys } = auth;
  const names = [...[auth, ...rules, ...providers].flatMap(({ allow = [] }) => allow), ...deny].flatMap(
    ({ usernames = [] }) => usernames,
  );
  const listed = new Set([...users.map(({ username }) => username), ...keys.map(({ name }) => name)]);
  // The names in a file are not known here.
  const unlisted = auth.htpasswd_file ? [] : names.filter((name) => !listed.has(name));
  const isOf = (name: string, provider?: string): boolean => name.startsWith(`${provider}:`);
  const bareNames = unlisted.filter((name) => !providers.some((it) => it.prefix && isOf(name, it.name)));
  for (const [index, { name, prefix, type, username_claim: claim }] of providers.entries()) {
    if (claim || !(prefix ? names.some((it) => isOf(it, name)) : bareNames.length > 0)) continue;
    yield {
      path: [...path, ...(name === undefined ? ['oidc'] : ['providers', index])],
      message: `has no username_claim, so its users may be able to change their names, and usernames can't be relied on; write username_claim: ${type === 'github' ? 'id, or login if you accept that a name which is given up can be taken' : 'sub, or another claim that users cannot edit'}`,
    };
  }
  const hasBareUsers =
    auth.jwt_checks.length + auth.authenticators.length > 0 || providers.some(({ prefix }) => !prefix);
  if (providers.length === 0 || hasBareUsers || bareNames.length === 0) return;
  yield {
    path,
    message: `has "${bareNames[0]}" in usernames, which is nobody's name; write a provider's user with its prefix, as in ${providers[0]?.name}:${bareNames[0]}`,
  };
}

function* warnOfPublicDomain({ session }: AuthSettings, path: KeyPath): Problems {
  const domain = session?.domain;
  if (!domain || getPublicSuffix(domain, { allowPrivateDomains: true }) !== domain) return;
  yield {
    path: [...path, 'session', 'domain'],
    message: `is a public suffix, so browsers drop the cookie and nobody can sign in; write your own domain, such as example.${domain}`,
  };
}

function* warnOfOpenProvider({ providers, allow, scopes }: AuthSettings, path: KeyPath): Problems {
  const oidc = providers.find((provider) => !provider.allow);
  if (!oidc || allow) return;
  let reason = 'so everyone whom the provider signs in gets in';
  if (scopes.length > 0) {
    reason =
      'and providers often grant a scope to every user of a client, so scopes alone may keep nobody out';
  } else if (oidc.scopes.some((scope) => !OPENID_SCOPES.has(scope))) {
    // Some releases of aggregadantur demand these scopes, so a file taken from one lets more people in.
    reason += ' (oidc.scopes are only asked for; auth.scopes would demand them)';
  }
  yield {
    path: [...path, 'oidc'],
    message: `has no auth.allow beside it, ${reason}; write allow: { emails: ["*@example.com"] }, or ["*"] if everyone is meant`,
  };
}

export function* warnOfAudiences(checks: readonly JwtCheckSettings[], path: KeyPath): Problems {
  for (const [index, { audience }] of checks.entries()) {
    if (audience) continue;
    yield {
      path: [...path, index],
      message:
        "has no audience, so a token that this issuer made for any other application passes; write audience: with the aud of this application's tokens",
    };
  }
}

function bare(url?: string): string | undefined {
  return url?.replace(/\/$/, '');
}

/** A check for a machine that has the provider's issuer takes people's access tokens too. */
function* suggestBearerOnly(
  { providers, oauth2, jwt_checks: checks }: AuthSettings,
  path: KeyPath,
): Problems {
  // The password grant can't do without a check for its tokens.
  if (oauth2) return;
  for (const [index, { issuer, audience, bearer_only: choice }] of checks.entries()) {
    const clients = providers.filter((it) => isIssuerOf(it, issuer)).map((it) => it.client_id);
    const isForGateway = audience?.every((name) => clients.includes(name));
    if (choice !== undefined || isForGateway || clients.length === 0) continue;
    yield {
      path: [...path, index],
      message:
        'also applies to the access tokens of people who sign in with oidc, and may lock them out or rename them; write bearer_only: true if it is for API clients, or false if both are meant',
    };
  }
}

// A check is picked by the exact issuer, so one that is off by a slash is never applied to a login's token.
function* warnOfIssuers({ providers, jwt_checks: checks }: AuthSettings, path: KeyPath): Problems {
  for (const [index, { issuer }] of checks.entries()) {
    const named = providers.map(issuerOf).find((it) => bare(it) === bare(issuer));
    const expected = AUTH0.test(issuer) ? `${bare(issuer)}/` : named;
    if (bare(issuer) !== bare(expected) || checks.some((check) => check.issuer === expected)) continue;
    yield {
      path: [...path, index, 'issuer'],
      message: `differs from the provider's issuer by a last slash, so this check may never apply; write ${expected}, or correct oidc.issuer if the tokens' iss is as written here`,
    };
  }
}

function* warnOfPasswords(written: Auth, path: KeyPath): Problems {
  for (const { user, place } of listedUsers(written)) {
    if (Array.from(user.password ?? '').length >= MIN_PASSWORD_LENGTH) continue;
    yield {
      path: [...path, ...place, 'password'],
      message: `is a plain password of under ${MIN_PASSWORD_LENGTH} characters; use a longer one, hashed by \`meldgate hash-password\`. If this was a hash, a shell has eaten its $ signs: put it in single quotes`,
    };
  }
  const others = (
    [
      'basic_auth',
      'htpasswd_file',
      'oauth2',
      'oidc',
      'providers',
      'api_keys',
      'jwt_checks',
      'authenticators',
    ] as const
  ).filter((key) => [written[key] ?? []].flat().length > 0);
  if (written.basic && others.length > 0) {
    yield {
      path: [...path, 'basic'],
      message: `is not the only way in here, as it is in aggregadantur; remove ${others.join(' and ')}, or move this user to basic_auth if all are meant`,
    };
  }
}

function providerOf({ providers, oauth2 }: AuthSettings): string {
  const clients = providers.map((it) => `${it.issuer ?? it.endpoint} ${it.client_id}`).toSorted();
  return JSON.stringify([clients, oauth2?.token_url, oauth2?.client_id]);
}

/** A login counts only on routes that have its provider, so routes that differ keep replacing each other's cookie. */
export function* warnOfSharedLogins(routes: readonly RouteSettings[]): Problems {
  const firstByName = new Map<string, { name: string; provider: string }>();
  for (const [index, { name, auth }] of routes.entries()) {
    const login = auth?.session?.name;
    if (!auth || login === undefined || !(auth.providers[0] ?? auth.oauth2)) continue;
    const first = firstByName.get(login) ?? { name, provider: providerOf(auth) };
    firstByName.set(login, first);
    if (first.provider === providerOf(auth)) continue;
    yield {
      path: ['routes', index, 'auth', 'session', 'name'],
      message: `is shared with the route "${first.name}", whose provider or client_id differs, so signing in to one signs out of the other; give both the same provider, or each a name of its own`,
    };
  }
}
