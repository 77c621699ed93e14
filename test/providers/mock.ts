import { createHash, generateKeyPairSync, randomUUID } from 'node:crypto';
import { decodeJwt, SignJWT } from 'jose';
import { service } from '../support/servers.js';
import { APP, CALLBACK, CLIENT } from './recipe.js';

export const PASSWORD = 'open sesame';
export const TOKEN_SECONDS = 3600;

type Claims = Record<string, unknown>;
type Fields = Record<string, string>;

/** What a mock knows when it makes a token. `groups` is empty for someone outside the group. */
export interface Grant {
  url: string;
  name: string;
  sub: string;
  email: string;
  groups: string[];
  scopes: string[];
  /** The query of the authorization request. */
  asked: Fields;
}

/** How one provider differs from the others. */
export interface Dialect {
  /** The issuer's path, under which the discovery document lies unless `discovery` says otherwise. */
  issuer: string;
  discovery?: string;
  paths: { authorize: string; token: string; keys: string; userinfo: string; logout?: string };
  clientAuth: string[];
  /** Any other scope is refused. */
  scopes: string[];
  /** Adds `iss` to the callback, as RFC 9207 has it. */
  namesItselfInCallback?: boolean;
  givesRefreshToken: (grant: Grant) => boolean;
  /** `rotates`: a refresh token is good for one use. `repeats`: it is sent again. `omits`: it is not. */
  onRefresh: 'rotates' | 'repeats' | 'omits';
  idToken: (grant: Grant) => Claims;
  /** Absent: access tokens are opaque. */
  accessToken?: (grant: Grant) => Claims;
  userinfo: (grant: Grant) => Claims;
  /** Replaces or adds fields of the token response. */
  response?: (grant: Grant) => Claims;
  /** What the logout page demands. The last one is the address to return to. */
  logoutParameters?: string[];
}

const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

function sign(claims: Claims) {
  return new SignJWT({ jti: randomUUID(), ...claims })
    .setProtectedHeader({ alg: 'RS256', kid: 'one', typ: 'JWT' })
    .setIssuedAt()
    .setExpirationTime(`${TOKEN_SECONDS}s`)
    .sign(privateKey);
}

function failure(status: number, error: string) {
  return { status, body: { error } };
}

/**
 * A provider that speaks `dialect`. Its sign-in page takes a post with any `name`. `members` are in the group
 * `staff`, and the tokens of the `suspended` are not refreshed. `grants` lists the grant types that succeeded.
 */
export async function startMock(dialect: Dialect) {
  const { paths, logoutParameters = [] } = dialect;
  const [members, suspended, grants] = [new Set(['ada']), new Set<string>(), [] as string[]];
  type Holder = { name: string; asked: Fields };
  const [codes, refreshTokens, accessTokens] = [0, 1, 2].map(
    () => new Map<string, Holder & { endsAt?: number }>(),
  );

  function grantOf({ name, asked }: Holder): Grant {
    const groups = members.has(name) ? ['staff'] : [];
    const sub = createHash('sha256').update(name).digest('hex').slice(0, 20);
    return {
      url,
      name,
      sub,
      email: `${name}@example.com`,
      groups,
      scopes: asked.scope?.split(' ') ?? [],
      asked,
    };
  }

  function discovery() {
    const body = {
      issuer: url + dialect.issuer,
      authorization_endpoint: url + paths.authorize,
      token_endpoint: url + paths.token,
      jwks_uri: url + paths.keys,
      userinfo_endpoint: url + paths.userinfo,
      end_session_endpoint: paths.logout && url + paths.logout,
      response_types_supported: ['code'],
      id_token_signing_alg_values_supported: ['RS256'],
      token_endpoint_auth_methods_supported: dialect.clientAuth,
      authorization_response_iss_parameter_supported: dialect.namesItselfInCallback,
    };
    return { body };
  }

  function authorize(asked: Fields, { name }: Fields) {
    if (asked.client_id !== CLIENT.id || asked.redirect_uri !== CALLBACK)
      return failure(400, 'invalid_request');
    if (!asked.scope.split(' ').every((scope) => dialect.scopes.includes(scope)))
      return failure(400, 'invalid_scope');
    if (!name) return { body: 'Who are you?' };
    const code = randomUUID();
    codes.set(code, { name, asked });
    const iss = dialect.namesItselfInCallback ? { iss: url + dialect.issuer } : undefined;
    return { location: `${CALLBACK}?${new URLSearchParams({ code, state: asked.state, ...iss })}` };
  }

  function isClient(form: Fields, authorization?: string) {
    if (!dialect.clientAuth.includes(authorization ? 'client_secret_basic' : 'client_secret_post'))
      return false;
    const given = authorization
      ? atob(authorization.slice('Basic '.length))
      : `${form.client_id}:${form.client_secret}`;
    return given === `${CLIENT.id}:${CLIENT.secret}`;
  }

  function redeem(form: Fields): Holder | undefined {
    if (form.grant_type === 'password') {
      return form.password === PASSWORD ? { name: form.username, asked: {} } : undefined;
    }
    if (form.grant_type === 'refresh_token') {
      const holder = refreshTokens.get(form.refresh_token);
      if (dialect.onRefresh === 'rotates') refreshTokens.delete(form.refresh_token);
      return holder;
    }
    const holder = codes.get(form.code);
    codes.delete(form.code);
    const challenge = createHash('sha256').update(form.code_verifier).digest('base64url');
    return challenge === holder?.asked.code_challenge && form.redirect_uri === CALLBACK ? holder : undefined;
  }

  function refreshTokenFor(holder: Holder, used?: string) {
    if (used && dialect.onRefresh !== 'rotates') return dialect.onRefresh === 'repeats' ? used : undefined;
    if (!dialect.givesRefreshToken(grantOf(holder))) return undefined;
    const token = randomUUID();
    refreshTokens.set(token, holder);
    return token;
  }

  async function token(_query: Fields, form: Fields, authorization?: string) {
    if (!isClient(form, authorization)) return failure(401, 'invalid_client');
    const holder = redeem(form);
    if (!holder || suspended.has(holder.name)) return failure(400, 'invalid_grant');
    const grant = grantOf(holder);
    const common = { iss: url + dialect.issuer, sub: grant.sub };
    const access = dialect.accessToken
      ? await sign({ ...common, ...dialect.accessToken(grant) })
      : randomUUID();
    accessTokens.set(access, { ...holder, endsAt: Date.now() + TOKEN_SECONDS * 1000 });
    const nonce = form.code && holder.asked.nonce;
    grants.push(form.grant_type);
    const body = {
      token_type: 'Bearer',
      access_token: access,
      expires_in: TOKEN_SECONDS,
      scope: holder.asked.scope,
      id_token: await sign({ ...common, aud: CLIENT.id, nonce, ...dialect.idToken(grant) }),
      refresh_token: refreshTokenFor(holder, form.refresh_token),
      ...dialect.response?.(grant),
    };
    return { body };
  }

  function userinfo(_query: Fields, _form: Fields, authorization = '') {
    const holder = accessTokens.get(authorization.slice('Bearer '.length));
    if (!holder || holder.endsAt! < Date.now()) return failure(401, 'invalid_token');
    const grant = grantOf(holder);
    return { body: { sub: grant.sub, ...dialect.userinfo(grant) } };
  }

  function logout(query: Fields) {
    const client = query.id_token_hint ? decodeJwt(query.id_token_hint).aud : query.client_id;
    const isComplete = logoutParameters.every((name) => query[name]) && client === CLIENT.id;
    const target = query[logoutParameters.at(-1)!];
    return isComplete && target === `${APP}/` ? { location: target } : failure(400, 'invalid_request');
  }

  const discoveryPath = `${(dialect.discovery ?? dialect.issuer).replace(/\/$/, '')}/.well-known/openid-configuration`;
  const endpoints = {
    [discoveryPath]: discovery,
    [paths.keys]: () => ({
      body: { keys: [{ ...publicKey.export({ format: 'jwk' }), kid: 'one', use: 'sig' }] },
    }),
    [paths.authorize]: authorize,
    [paths.token]: token,
    [paths.userinfo]: userinfo,
    ...(paths.logout && { [paths.logout]: logout }),
  };
  const { url } = await service(async (seen, response) => {
    const { pathname, searchParams } = new URL(seen.url, APP);
    const [query, form] = [searchParams, new URLSearchParams(String(seen.body))].map((fields) =>
      Object.fromEntries(fields),
    );
    const result: { status?: number; location?: string; body?: unknown } =
      (await endpoints[pathname]?.(query, form, seen.headers.authorization)) ?? failure(404, 'not_found');
    response.statusCode = result.status ?? (result.location ? 302 : 200);
    if (result.location) response.setHeader('location', result.location);
    return result.body ?? '';
  });
  return { url, members, suspended, grants };
}
