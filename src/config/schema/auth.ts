import { z } from 'zod';
import { ALGORITHMS } from '../keys.js';
import {
  glob,
  lifetime,
  localPath,
  method,
  oneOrMany,
  pemOrFile,
  secret,
  text,
  tolerance,
  webUrl,
} from '../values.js';

export const scopes = z.array(text.regex(/^[^,]*$/, 'must be one scope; write several as a list'));

export const jwtCheck = z.strictObject({
  alg: z.enum(ALGORITHMS),
  issuer: text,
  secret: secret.optional(),
  jwks_url: webUrl.optional(),
  audience: oneOrMany(text).optional(),
  clock_tolerance: tolerance.prefault('30s'),
  not_verify_expire: z.boolean().default(false),
  username_claim: text.optional(),
  scopes_claim: text.optional(),
});

const basicUser = z
  .strictObject({
    username: text.regex(/^[^:]*$/, 'must not hold a colon, which Basic cannot carry'),
    password: secret,
    scopes: scopes.default([]),
    scope: scopes.default([]),
  })
  .transform(({ scope, ...user }) => ({ ...user, scopes: [...user.scopes, ...scope] }));

const oauth2 = z.strictObject({
  token_url: webUrl,
  client_id: text,
  client_secret: secret.default(''),
  params_as_json: z.boolean().default(false),
  token_format: text.default('jwt'),
  scopes: scopes.default([]),
});

const oidc = z.strictObject({
  endpoint: webUrl.optional(),
  issuer: webUrl.optional(),
  client_id: text,
  client_secret: secret,
  scopes: scopes.default([]),
  redirect_uri: webUrl.optional(),
  auth_path: localPath.optional(),
  callback_path: localPath.optional(),
});

const rule = z.strictObject({
  includes: z.array(glob).min(1, 'must not be empty').default(['/**']),
  methods: z.array(method).default([]),
  scopes: scopes.min(1, 'must name a scope'),
});

export const auth = z
  .strictObject({
    includes: z.array(glob).default(['/**']),
    excludes: z.array(glob).default([]),
    scopes: scopes.default([]),
    rules: z.array(rule).default([]),
    session_ttl: lifetime.prefault('8h'),
    oauth2: oauth2.optional(),
    oidc: oidc.optional(),
    basic_auth: z.array(basicUser).default([]),
    basic: basicUser.optional(),
    jwt_checks: z.array(jwtCheck).default([]),
    authenticators: z.array(text).default([]),
    login_page_template: text.optional(),
    login_page_template_path: pemOrFile.optional(),
  })
  .transform(({ basic, ...rest }) => ({
    ...rest,
    basic_auth: basic ? [...rest.basic_auth, basic] : rest.basic_auth,
    scopes: [...rest.scopes, ...(rest.oauth2?.scopes ?? [])],
  }));

export type AuthSettings = z.output<typeof auth>;
export type JwtCheckSettings = z.output<typeof jwtCheck>;

/** An `auth` block, checked or still as it was written. */
type WaysIn = Partial<Record<'basic' | 'oauth2' | 'oidc', unknown>> & { basic_auth?: readonly unknown[] };

export function takesPasswords({ basic, basic_auth: users, oauth2 }: WaysIn): boolean {
  return Boolean(oauth2 ?? basic ?? users?.length);
}

/** Whether people sign in to the route and get a session cookie. */
export function hasSessions(auth: WaysIn): boolean {
  return takesPasswords(auth) || auth.oidc !== undefined;
}
