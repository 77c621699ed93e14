import { createAdaptorServer } from '@hono/node-server';
import { createRoute, OpenAPIHono, z } from '@hono/zod-openapi';
import type { Server } from 'node:http';
import { listen } from '../../support/servers.js';
import { reviewsOf, rowOf, rows } from './data.js';

const id = z.number().int();
const schemas = {
  users: z.object({ id, name: z.string(), wishlistProductIds: z.array(id) }).openapi('User'),
  products: z.object({ id, name: z.string(), price: z.number() }).openapi('Product'),
  orders: z
    .object({ id, userId: id, items: z.array(z.object({ productId: id, quantity: id })) })
    .openapi('Order'),
  reviews: z.object({ id, productId: id, body: z.string() }).openapi('Review'),
};

const params = z.object({ id: z.string().openapi({ param: { name: 'id', in: 'path' } }) });
const ok = (schema) => ({ 200: { content: { 'application/json': { schema } }, description: 'Found' } });

export async function startHono(service: string) {
  const app = new OpenAPIHono();
  const page = z.object({ items: z.array(schemas[service]), nextCursor: z.string().nullable() });
  app.openapi(
    createRoute({
      method: 'get',
      path: `/${service}/{id}`,
      request: { params },
      responses: ok(schemas[service]),
    }),
    (c) => {
      const row = rowOf(service, c.req.valid('param').id);
      return row ? c.json(row) : c.notFound();
    },
  );
  app.openapi(createRoute({ method: 'get', path: `/${service}`, responses: ok(page) }), (c) =>
    c.json({ items: rows[service], nextCursor: null }),
  );
  if (service === 'reviews') {
    app.openapi(
      createRoute({
        method: 'get',
        path: '/products/{id}/reviews',
        request: { params },
        responses: ok(page),
      }),
      (c) => c.json({ items: reviewsOf(c.req.valid('param').id), nextCursor: null }),
    );
  }
  app.doc('/doc', { openapi: '3.0.0', info: { version: '1.0.0', title: service } });
  // By default the adaptor replaces the global Request and Response, which the gateway in this process uses too.
  return (await listen(createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false }) as Server))
    .url;
}
