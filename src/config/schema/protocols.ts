import { z } from 'zod';
import { count, oneOrMany, serviceUrl, text } from '../values.js';

/** One service: its URL, or those of its instances. */
const instances = oneOrMany(serviceUrl);

export const graphql = z.strictObject({
  services: z.array(instances).min(1, 'must not be empty'),
  playground: z.boolean().default(true),
  max_depth: count.max(100, 'must be at most 100').default(15),
});

export const jsonrpc = z.strictObject({
  services: z
    .array(
      z.union([
        serviceUrl,
        z.array(serviceUrl).min(1, 'must not be empty'),
        z.strictObject({ url: instances, names: z.array(text).default([]) }),
      ]),
    )
    .default([]),
  fallback: instances.optional(),
});
