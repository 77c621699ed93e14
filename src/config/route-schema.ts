import { z } from 'zod';
import type { Handler } from '../upstream/handler.js';
import { auth, jwtCheck, scopes } from './auth-schema.js';
import {
  count,
  duration,
  glob,
  headerName,
  headerValue,
  hostPattern,
  localPath,
  method,
  oneOrMany,
  pemOrFile,
  serviceUrl,
  size,
  text,
} from './values.js';

const identifier = text.regex(/^[^,]*$/, 'must not hold a comma, which separates targets');

const endpoint = z.strictObject({
  identifier,
  url: oneOrMany(serviceUrl).optional(),
  openapi: text.meta({ format: 'file-or-url' }).optional(),
  timeout: duration.optional(),
  required: z.boolean().default(false),
  scopes: scopes.default([]),
  jwt_checks: z.array(jwtCheck).default([]),
  headers: z.record(headerName, headerValue).default({}),
  join_only: z.boolean().default(false),
});

const join = z.strictObject({
  includes: z.array(glob).default(['/**']),
  from: text,
  into: text,
  endpoint: text,
  get: text.regex(/^\/.*\{key\}/, 'must be a path with {key} in it'),
  batch: z
    .strictObject({
      get: text.regex(/^\/.*\{keys\}/, 'must be a path with {keys} in it'),
      key: text.default('id'),
      max: count.default(100),
    })
    .optional(),
});

const aggregation = z.strictObject({
  strategy: text.toLowerCase().default('keyed'),
  always: z.boolean().default(false),
  on_failure: z.enum(['worst', 'partial', 'fail']).optional(),
  arrays: z.enum(['concat', 'replace']).default('concat'),
  timeout: duration.prefault('10s'),
  forward_headers: z.array(headerName).default([]),
  max_body: size.prefault('32MB'),
  max_calls: count.default(200),
  max_depth: count.max(32, 'must be at most 32').default(4),
  openapi_refresh: duration.prefault('60s'),
  joins: z.array(join).default([]),
});

const cors = z.strictObject({
  origins: z
    .array(
      text.regex(
        /^(\*|https?:\/\/(\[[\da-f:.]+\]|[\p{L}\p{N}*_.-]+)(:\d{1,5})?\/?)$/iu,
        'must be * or an origin such as https://*.example.com, without a path',
      ),
    )
    .min(1, 'must not be empty'),
  credentials: z.boolean().default(false),
});

const rateLimit = z.strictObject({
  requests: count,
  per: duration.prefault('1s'),
  by: z.enum(['user', 'ip']).default('user'),
});

const graphql = z.strictObject({
  services: z.array(serviceUrl).min(1, 'must not be empty'),
  playground: z.boolean().default(true),
  max_depth: count.max(100, 'must be at most 100').default(15),
});

const jsonrpc = z.strictObject({
  services: z
    .array(z.union([serviceUrl, z.strictObject({ url: serviceUrl, names: z.array(text).default([]) })]))
    .default([]),
  fallback: serviceUrl.optional(),
});

const handler = z.custom<Handler>((value) => typeof value === 'function');

const upstreamUrl = z.string().superRefine((value, context) => {
  const [issue] = /^service:[^\s/]+$/.test(value) ? [] : (serviceUrl.safeParse(value).error?.issues ?? []);
  if (issue) context.addIssue({ code: 'custom', message: issue.message });
});

export const route = z
  .strictObject({
    name: text,
    identifier: identifier.optional(),
    hosts: z.array(hostPattern).default([]),
    path: localPath.default('/'),
    methods: z.array(method).default([]),
    upstream: z.union([upstreamUrl, z.array(serviceUrl).min(1, 'must not be empty'), handler]).optional(),
    graphql: graphql.optional(),
    jsonrpc: jsonrpc.optional(),
    no_buffer: z.boolean().default(false),
    insecure_skip_verify: z.boolean().default(false),
    ca: pemOrFile.optional(),
    preserve_host: z.boolean().default(false),
    timeout: duration.prefault('30s'),
    options_passthrough: z.boolean().default(true),
    cors: cors.optional(),
    rate_limit: rateLimit.optional(),
    includes: z.array(glob).default(['/**']),
    excludes: z.array(glob).default([]),
    allowed_methods: z.array(method).default([]),
    allowedmethods: z.array(method).default([]),
    aggregate_endpoints: z.array(endpoint).default([]),
    aggregation: aggregation.prefault({}),
    auth: auth.optional(),
  })
  .transform(({ allowedmethods, ...rest }) => {
    const allowed = [...rest.allowed_methods, ...allowedmethods];
    return {
      ...rest,
      identifier: rest.identifier ?? rest.name,
      hosts: rest.hosts.length > 0 ? rest.hosts : ['*'],
      allowed_methods: allowed.length > 0 ? allowed : ['GET'],
    };
  });

/** The route with its upstream as its only endpoint, so that its document is served. It still aggregates nothing. */
export function withOwnEndpoint(settings: RouteSettings): RouteSettings {
  const own = { ...endpoint.parse({ identifier: 'own' }), identifier: settings.identifier };
  return { ...settings, aggregate_endpoints: [own], includes: [] };
}

export type RouteSettings = z.output<typeof route>;
export type EndpointSettings = z.output<typeof endpoint>;
export type AggregationSettings = z.output<typeof aggregation>;
