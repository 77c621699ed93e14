import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { importVerificationKey, readNamedFile, readPem } from './keys.js';
import type { KeyPath, Problem } from './problems.js';
import type { Config } from './schema.js';

/** A config that may lack anything: these checks also run on a faulty one, so that all problems come at once. */
type Draft<Value> = Value extends (infer Item)[]
  ? (Draft<Item> | undefined)[]
  : Value extends (...parameters: never[]) => unknown
    ? Value
    : Value extends object
      ? { [Key in keyof Value]?: Draft<Value[Key]> }
      : Value;

export type ConfigDraft = Draft<Config>;
type Route = Draft<Config['routes'][number]>;
type Auth = NonNullable<Route['auth']>;
type Problems = Generator<Problem>;

const BCRYPT = /^\$2[aby]\$(0[4-9]|1\d)\$[./A-Za-z\d]{53}$/;

/** The rules that span several keys or need a file. */
export function* crossCheck(config: ConfigDraft, strategies: readonly string[]): Problems {
  const { server = {}, routes = [] } = config;
  if (server.enable_ssl) yield* checkTls(server.tls_pem ?? {});
  if (!server.session_key && routes.some((route) => hasLogin(route?.auth))) {
    yield {
      path: ['server', 'session_key'],
      message: 'is needed to seal login cookies; use 32 random characters or more',
    };
  }
  const storeCa = URL.canParse(server.store ?? '') && new URL(server.store ?? '').searchParams.get('ca');
  if (storeCa) yield* attempt(['server', 'store'], () => readCertificate(storeCa));
  yield* checkUnique(routes, 'name', ['routes']);
  for (const [index, route] of routes.entries()) {
    if (route) yield* checkRoute(route, ['routes', index], strategies);
  }
}

function hasLogin(auth: Auth | undefined): boolean {
  return Boolean(auth?.oauth2 ?? auth?.oidc ?? auth?.basic ?? auth?.basic_auth?.length);
}

function* attempt(path: KeyPath, action: () => unknown): Problems {
  try {
    action();
  } catch (error) {
    yield { path, message: (error as Error).message };
  }
}

function* checkUnique<Key extends string>(
  items: (Partial<Record<Key, string>> | undefined)[],
  key: Key,
  path: KeyPath,
): Problems {
  const values = items.map((item) => item?.[key]);
  for (const [index, value] of values.entries()) {
    if (value !== undefined && values.indexOf(value) < index) {
      yield { path: [...path, index, key], message: `"${value}" is used twice` };
    }
  }
}

function readCertificate(pemOrPath: string): void {
  const pem = readPem(pemOrPath);
  try {
    void new X509Certificate(pem);
  } catch {
    throw new Error('is not a certificate in PEM');
  }
}

function* checkTls({ cert_chain: chain, private_key: key, ca }: Partial<Record<string, string>>): Problems {
  const at = (name: string): KeyPath => ['server', 'tls_pem', name];
  const missing = 'is needed when enable_ssl is true';
  const problems = [
    ...(chain
      ? attempt(at('cert_chain'), () => readCertificate(chain))
      : [{ path: at('cert_chain'), message: missing }]),
    ...(key
      ? attempt(at('private_key'), () => readPem(key))
      : [{ path: at('private_key'), message: missing }]),
    ...(ca ? attempt(at('ca'), () => readCertificate(ca)) : []),
  ];
  yield* problems;
  if (problems.length > 0 || !chain || !key) return;
  try {
    createSecureContext({ cert: readPem(chain), key: readPem(key) });
  } catch {
    yield {
      path: at('private_key'),
      message: 'is not the unencrypted PEM key of the certificate in cert_chain',
    };
  }
}

function* checkRoute(route: Route, path: KeyPath, strategies: readonly string[]): Problems {
  const { ca, aggregation = {}, aggregate_endpoints: endpoints = [] } = route;
  const kinds = (['upstream', 'graphql', 'jsonrpc'] as const).filter((kind) => route[kind] !== undefined);
  if (kinds.length > 1) yield { path, message: `has ${kinds.join(' and ')}; keep one` };
  if (kinds.length === 0 && !aggregation.always) {
    yield { path: [...path, 'upstream'], message: 'is needed, unless aggregation.always is true' };
  }
  if ((route.graphql ?? route.jsonrpc) && endpoints.length > 0) {
    yield { path: [...path, 'aggregate_endpoints'], message: 'does not go with graphql or jsonrpc' };
  }
  if (aggregation.always && endpoints.length === 0) {
    yield {
      path: [...path, 'aggregate_endpoints'],
      message: 'needs an endpoint when aggregation.always is true',
    };
  }
  if (aggregation.strategy && !strategies.includes(aggregation.strategy.toLowerCase())) {
    yield { path: [...path, 'aggregation', 'strategy'], message: `must be one of ${strategies.join(', ')}` };
  }
  if (
    route.cors?.credentials &&
    route.cors.origins?.some((origin) => /^(https?:\/\/)?\*+(:\d+)?\/?$/i.test(origin ?? ''))
  ) {
    yield {
      path: [...path, 'cors', 'origins'],
      message: 'with credentials, * would let any site read as the user; list the origins',
    };
  }
  if (route.path?.split('/').some((segment) => /^(\.|%2e){1,2}$|;/i.test(segment))) {
    yield { path: [...path, 'path'], message: 'must not hold ;, . or .. segments' };
  }
  for (const [index, join] of (aggregation.joins ?? []).entries()) {
    if (join?.endpoint && !endpoints.some((endpoint) => endpoint?.identifier === join.endpoint)) {
      yield {
        path: [...path, 'aggregation', 'joins', index, 'endpoint'],
        message: 'is not an identifier in aggregate_endpoints',
      };
    }
  }
  if (ca) yield* attempt([...path, 'ca'], () => readCertificate(ca));
  yield* checkEndpoints(route, [...path, 'aggregate_endpoints']);
  if (route.auth) yield* checkAuth(route.auth, [...path, 'auth']);
  yield* checkProviders(route, [...path, 'auth']);
}

function* checkEndpoints(route: Route, path: KeyPath): Problems {
  const endpoints = route.aggregate_endpoints ?? [];
  yield* checkUnique(endpoints, 'identifier', path);
  for (const [index, endpoint] of endpoints.entries()) {
    if (!endpoint) continue;
    const isOwn = route.upstream !== undefined && endpoint.identifier === (route.identifier ?? route.name);
    if (!endpoint.url && !isOwn) yield { path: [...path, index, 'url'], message: 'is needed' };
    if (endpoint.openapi?.startsWith('.'))
      yield { path: [...path, index, 'openapi'], message: 'names a file that is not there' };
    if (endpoint.scopes?.length && !route.auth && !endpoint.jwt_checks?.length) {
      yield {
        path: [...path, index, 'scopes'],
        message: 'can never be met: the route has no auth and the endpoint no jwt_checks',
      };
    }
    for (const name of Object.keys(endpoint.headers ?? {})) {
      if (/^(connection|content-length|expect|keep-alive|te|transfer-encoding|upgrade)$/i.test(name)) {
        yield { path: [...path, index, 'headers', name], message: 'is set by the gateway' };
      }
    }
    yield* checkJwtChecks(endpoint.jwt_checks, [...path, index, 'jwt_checks']);
  }
}

function* checkAuth(auth: Auth, path: KeyPath): Problems {
  const { login_page_template_path: templatePath, basic_auth: users = [] } = auth;
  if (!hasLogin(auth) && !auth.jwt_checks?.length) {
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

function* checkProviders({ auth: { oauth2, oidc } = {}, path: root = '/' }: Route, path: KeyPath): Problems {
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

function* checkJwtChecks(checks: Auth['jwt_checks'], path: KeyPath): Problems {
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
