import { z } from 'zod';
import {
  count,
  duration,
  glob,
  headerName,
  headerValue,
  healthPath,
  oneOrMany,
  serviceUrl,
  size,
  text,
} from '../values.js';
import { allow, jwtCheck, scopes } from './auth.js';
import { credentials } from './credentials.js';

export const identifier = text.regex(/^[^,]*$/, 'must not hold a comma, which separates targets');

const prefix = text
  .regex(
    /^(?:\/(?!\.+(?:\/|$))[\w.~-]+)+\/?$/,
    'must be a path such as /billing, of letters, digits and _ . ~ -',
  )
  .overwrite((path) => path.replace(/\/$/, ''));

const withPlaceholder = /^\/.*\{[^{}]+\}/;

const relation = z.union([
  text.refine(
    (value) => value === 'none' || withPlaceholder.test(value),
    'must be none, or a path with a placeholder such as {key} in it',
  ),
  z
    .strictObject({
      get: text.regex(withPlaceholder, 'must be a path with a placeholder such as {id} in it').optional(),
      url: text.optional(),
      batch: z
        .strictObject({
          get: text.regex(/^\/.*\{keys\}/, 'must be a path with {keys} in it'),
          key: text.optional(),
          max: count.default(100),
          repeat: z.boolean().default(false),
        })
        .optional(),
    })
    .refine(({ get, batch }) => get ?? batch, 'must have a get or a batch')
    .refine(
      ({ get, url }) => url === undefined || get,
      'must have a get beside url: the one operation that the URL may name',
    ),
]);

export const endpoint = z.strictObject({
  identifier,
  url: oneOrMany(serviceUrl).optional(),
  openapi: text.meta({ format: 'file-or-url' }).optional(),
  timeout: duration.optional(),
  required: z.boolean().default(false),
  scopes: scopes.default([]),
  jwt_checks: z.array(jwtCheck).default([]),
  headers: z.record(headerName, headerValue).default({}),
  credentials: credentials.optional(),
  join_only: z.boolean().default(false),
  join_concurrency: count.default(64),
  cache_ttl: duration.optional(),
  health_path: healthPath.optional(),
  prefix: prefix.optional(),
  hide: z.array(glob).default([]),
  multi_segment: z.array(glob).default([]),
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

const MAX_PARTS = 50;
const partUrl = text.regex(/^\/(?![/\\])[^#\p{Cc}]*$/u, 'must be a path that starts with /, without #');

const compositePart = z
  .union([
    partUrl,
    z.strictObject({ get: partUrl, endpoint: text.optional(), required: z.boolean().default(false) }),
  ])
  .transform((part) =>
    typeof part === 'string' ? { get: part, endpoint: undefined, required: false } : part,
  );

const composite = z.strictObject({
  path: text.regex(
    /^\/(?:\{[\w-]+\}(?!\{)|[^{}?#*\\\s])*$/,
    'must be a path such as /home/{id} or /texts/{lang}.json, with some text between any two parameters',
  ),
  parts: z
    .record(
      text.regex(
        /^(?!(?:query|caller)$)[\w-]+$/,
        'must be a name of letters, digits, _ and -, other than query and caller',
      ),
      compositePart,
    )
    .refine((parts) => Object.keys(parts).length > 0, 'must hold a part')
    .refine((parts) => Object.keys(parts).length <= MAX_PARTS, `must hold at most ${MAX_PARTS} parts`),
});

const fieldReaders = z.union([
  z.enum(['nobody']).describe('nobody, or a block such as { scopes: [support] }'),
  z
    .strictObject({ scopes: scopes.default([]), allow: allow.optional() })
    .refine((it) => it.scopes.length > 0 || it.allow, 'must be nobody, or have scopes or allow'),
]);

export const aggregation = z.strictObject({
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
  composites: z.array(composite).default([]),
  contract: text.meta({ format: 'file' }).optional(),
  private_fields: z
    .record(
      text.regex(/^.+\.[^.]+$/, 'must be a thing and its property, such as Passenger.email'),
      fieldReaders,
    )
    .optional(),
  graphql: z.boolean().optional(),
  mcp: z.union([z.boolean(), z.strictObject({ writes: z.boolean().default(false) })]).optional(),
  auto_join: z.boolean().default(true),
  schemas: z.record(text, z.enum(['unite', 'apart'])).default({}),
  relations: z.record(text, relation).default({}),
});

export type EndpointSettings = z.output<typeof endpoint>;
export type RelationSetting = z.output<typeof relation>;
export type AggregationSettings = z.output<typeof aggregation>;
