import { z } from 'zod';
import { count, serviceUrl, text } from '../values.js';

export const graphql = z.strictObject({
  services: z.array(serviceUrl).min(1, 'must not be empty'),
  playground: z.boolean().default(true),
  max_depth: count.max(100, 'must be at most 100').default(15),
});

export const jsonrpc = z.strictObject({
  services: z
    .array(z.union([serviceUrl, z.strictObject({ url: serviceUrl, names: z.array(text).default([]) })]))
    .default([]),
  fallback: serviceUrl.optional(),
});
