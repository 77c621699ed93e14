import { z } from 'zod';
import { ConfigError, describeProblems } from '../../config/problems.js';
import { methods } from '../../openapi/types.js';

const schema = z.custom(
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
  'must be a zod schema or a JSON Schema object',
);

const specKeys = {
  method: z.enum(methods.map((method) => method.toUpperCase())),
  path: z.string().regex(/^\/([^{}?#]|\{[\w-]+\})*$/, 'must be a path such as /products/{id}'),
  operationId: z.string().optional(),
  summary: z.string().optional(),
  description: z.string().optional(),
  tags: z.array(z.string()).optional(),
  deprecated: z.boolean().optional(),
  params: schema.optional(),
  query: schema.optional(),
  headers: schema.optional(),
  body: schema.optional(),
  responses: z.record(
    z.string().regex(/^[2-5]\d\d$/),
    z.strictObject({ description: z.string(), schema: schema.optional() }),
  ),
  security: z.array(z.record(z.string(), z.array(z.string()))).optional(),
};

// A misspelled `body` would switch its validation off.
const spec = z.looseObject(specKeys).superRefine((value, context) => {
  for (const key of Object.keys(value)) {
    if (!Object.hasOwn(specKeys, key) && !key.startsWith('x-'))
      context.addIssue({ code: 'custom', path: [key], message: 'unknown key' });
  }
});

const service = z.strictObject({
  title: z.string().optional(),
  version: z.string().optional(),
  securitySchemes: z.record(z.string(), z.looseObject({ type: z.string() })).optional(),
  maxBodyBytes: z.number().int().positive().optional(),
  operations: z.array(z.object({ spec, handle: z.function() })).min(1),
});

/** Throws a ConfigError with every problem in what `defineService` was given. */
export function checkService(input: unknown): void {
  const { error } = service.safeParse(input);
  if (error) throw new ConfigError(describeProblems(error.issues));
}
