import type { KeyPath } from '../problems.js';
import { issuerOf, limitsTenants } from '../who-may-enter.js';
import { checkUnique, type Auth, type Problems, type Route } from './draft.js';

type Provider = NonNullable<NonNullable<Auth['providers']>[number]>;
type Blocks = Auth['allow'];

const MANY_TENANTS = /\{tenantid\}|^https:\/\/login\.microsoftonline\.\w+\/(common|organizations)(\/|$)/i;
const EVERY_TENANT = 'stands for every Entra tenant, and anyone can make a tenant; list the IDs of yours in';

export function* checkProviders(route: Route, routePath: KeyPath): Problems {
  const { auth = {}, path: root = '/' } = route;
  const path = [...routePath, 'auth'];
  const { oauth2, oidc, providers = [], jwt_checks: checks = [] } = auth;
  for (const key of ['client_id', 'client_secret'] as const) {
    if (/[^\x20-\x7e]/.test(oauth2?.[key] ?? '')) {
      yield { path: [...path, 'oauth2', key], message: 'must be plain ASCII on one line' };
    }
  }
  if (oidc) yield* checkProvider(oidc, auth, root, [...path, 'oidc']);
  if (oidc && providers.length > 0) {
    yield { path: [...path, 'oidc'], message: 'does not go with providers; move it into that list' };
  }
  for (const [index, provider] of providers.entries()) {
    if (provider) yield* checkProvider(provider, auth, root, [...path, 'providers', index]);
  }
  yield* checkUnique(providers, 'name', [...path, 'providers']);
  yield* checkProvidersDiffer(providers, [...path, 'providers']);
  const listsTenants = [auth, ...providers].flatMap((it) => it?.allow ?? []).some((it) => it?.claims?.tid);
  for (const [index, check] of checks.entries()) {
    if (!MANY_TENANTS.test(check?.issuer ?? '') || listsTenants) continue;
    yield {
      path: [...path, 'jwt_checks', index, 'issuer'],
      message: `${EVERY_TENANT} auth.allow.claims.tid`,
    };
  }
  yield* checkNamedProviders(route, routePath);
}

function* checkProvider(provider: Provider, auth: Auth, root: string, path: KeyPath): Problems {
  if (provider.type === 'github') {
    if (!provider.client_secret) yield { path: [...path, 'client_secret'], message: 'is needed' };
    for (const key of ['issuer', 'logout_params'] as const) {
      if (provider[key]) yield { path: [...path, key], message: 'does not apply to GitHub; remove it' };
    }
  } else if (!provider.endpoint && !provider.issuer) {
    yield { path: [...path, 'endpoint'], message: 'is needed (or issuer)' };
  }
  for (const key of ['auth_path', 'callback_path'] as const) {
    if (provider[key]?.startsWith(root.replace(/\/*$/, '/')) === false) {
      yield { path: [...path, key], message: "must be a whole path, starting with the route's path" };
    }
  }
  if (MANY_TENANTS.test(issuerOf(provider)) && !limitsTenants(auth.allow, provider)) {
    yield {
      path: [...path, provider.issuer ? 'issuer' : 'endpoint'],
      message: `${EVERY_TENANT} ${provider.name ? 'its ' : 'auth.'}allow.claims.tid, in every block`,
    };
  }
  if (provider.redirect_uri?.includes('?')) {
    yield { path: [...path, 'redirect_uri'], message: 'must not have a query' };
  }
}

function callbacksOf({ name, redirect_uri: uri = '', callback_path: path }: Provider): string[] {
  return [`/_gateway/callback/${name}`, path ?? [], URL.canParse(uri) ? new URL(uri).pathname : []].flat();
}

/** What no two providers may share: the key to blame, whether they share it, and what to say. */
const CLASHES: [string, (one: Provider, other: Provider) => unknown, string][] = [
  [
    'prefix',
    (one, other) => one.prefix === false && other.prefix === false,
    "may be false for one provider only, or each could name the other's users",
  ],
  [
    'auto_redirect',
    (one, other) => one.auto_redirect && other.auto_redirect,
    'may be true for one provider only',
  ],
  [
    'client_id',
    (one, other) =>
      one.client_id === other.client_id &&
      issuerOf(one).replace(/\/$/, '') === issuerOf(other).replace(/\/$/, ''),
    "and the issuer are another provider's too; keep one provider, and give its allow a list of blocks",
  ],
  [
    'auth_path',
    (one, other) => one.auth_path && one.auth_path === other.auth_path,
    "is another provider's too; give each its own",
  ],
  [
    'redirect_uri',
    (one, other) => one.name !== other.name && callbacksOf(one).some((it) => callbacksOf(other).includes(it)),
    "or callback_path leads to another provider's callback; give each its own",
  ],
];

function* checkProvidersDiffer(providers: readonly (Provider | undefined)[], path: KeyPath): Problems {
  for (const [index, provider] of providers.entries()) {
    for (const [key, clashes, message] of CLASHES) {
      if (provider && providers.slice(0, index).some((earlier) => earlier && clashes(provider, earlier)))
        yield { path: [...path, index, key], message };
    }
  }
}

/** A mistyped name would leave a block of `deny` without effect. */
function* checkNamedProviders({ auth = {}, aggregation }: Route, path: KeyPath): Problems {
  const { allow, deny, rules = [], providers = [] } = auth;
  const known = providers.flatMap((provider) => provider?.name ?? []);
  const places: [KeyPath, Blocks][] = [
    [['auth', 'allow'], allow],
    [['auth', 'deny'], deny],
    ...rules.map((rule, index): [KeyPath, Blocks] => [['auth', 'rules', index, 'allow'], rule?.allow]),
    ...providers.map((it, index): [KeyPath, Blocks] => [['auth', 'providers', index, 'allow'], it?.allow]),
    ...Object.entries(aggregation?.private_fields ?? {}).map(([entry, readers]): [KeyPath, Blocks] => [
      ['aggregation', 'private_fields', entry, 'allow'],
      typeof readers === 'object' ? readers.allow : undefined,
    ]),
  ];
  for (const [place, blocks] of places) {
    for (const [index, block] of [blocks].flat().entries()) {
      if ([block?.provider ?? []].flat().every((name) => name === undefined || known.includes(name)))
        continue;
      yield {
        path: [...path, ...place, ...(Array.isArray(blocks) ? [index] : []), 'provider'],
        message: `must be a name in auth.providers${known.length > 0 ? `: ${known.join(', ')}` : ', which is empty'}`,
      };
    }
  }
}
