import { AccessPolicy } from '../../auth/policy/access-policy.js';
import { loginCookieName } from '../../auth/session/cookie-names.js';
import type { AuthSettings } from '../../config/schema/auth.js';
import type { RouteSettings } from '../../config/schema/route.js';
import { combineSecurity } from '../../openapi/combine/operation.js';
import { mapKeys, mapValues, withoutUndefined } from '../../openapi/fields.js';
import { claimName } from '../../openapi/names.js';
import { operationsIn } from '../../openapi/operations.js';
import type { Fields, OpenApiDocument } from '../../openapi/types.js';
import { matchAnyReading, matchStrictly } from '../../routing/globs.js';

/** Adds the gateway's own ways to sign in, and demands one of them wherever the route's `auth` does. */
export function withLogin(document: OpenApiDocument, route: RouteSettings): OpenApiDocument {
  const { auth } = route;
  if (!auth) return document;
  const theirs = document.components.securitySchemes ?? {};
  const taken = new Set(Object.keys(theirs));
  const schemes = mapKeys(schemesOf(auth, route.name), (name) => claimName(`gateway_${name}`, taken));
  const login = { security: Object.keys(schemes).map((name) => ({ [name]: [] })) };
  const policy = new AccessPolicy(auth);
  const [isIncluded, isExcluded] = [matchAnyReading(auth.includes), matchStrictly(auth.excludes)];
  const paths = { ...document.paths };
  for (const { method, path, operation } of operationsIn(document)) {
    if (method === 'options' && route.options_passthrough) continue;
    const isRuled = policy.requirementOfAny([method.toUpperCase()], [path]).length > policy.base.length;
    if (!isRuled && (!isIncluded(path) || isExcluded(path))) continue;
    const security = combineSecurity([login, operation]);
    paths[path] = { ...paths[path], [method]: withoutUndefined({ ...operation, security }) };
  }
  const securitySchemes = { ...theirs, ...schemes };
  return { ...document, paths, components: { ...document.components, securitySchemes } };
}

function schemesOf(auth: AuthSettings, routeName: string): Record<string, Fields> {
  const takesPassword = auth.basic_auth.length > 0 || auth.oauth2 !== undefined;
  const offers: Record<string, [isOffered: boolean, scheme: Fields]> = {
    basic: [takesPassword, { type: 'http', scheme: 'basic' }],
    bearer: [auth.jwt_checks.length > 0, { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' }],
    cookie: [
      takesPassword || auth.oidc !== undefined,
      {
        type: 'apiKey',
        in: 'cookie',
        name: loginCookieName(routeName),
        description: 'Set by signing in at `_gateway/login`.',
      },
    ],
  };
  return mapValues(offers, ([isOffered, scheme]) => (isOffered ? scheme : undefined));
}
