import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import Fastify from 'fastify';
import { onTestFinished } from 'vitest';
import { reviewsOf, rowOf, rows } from './data.js';

const [integer, string] = [{ type: 'integer' }, { type: 'string' }];
const object = (properties) => ({ type: 'object', properties, required: Object.keys(properties) });
const array = (items) => ({ type: 'array', items });

const schemas = {
  users: object({ id: integer, name: string, wishlistProductIds: array(integer) }),
  products: object({ id: integer, name: string, price: integer }),
  orders: object({
    id: integer,
    userId: integer,
    items: array(object({ productId: integer, quantity: integer })),
  }),
  reviews: object({ id: integer, productId: integer, body: string }),
};

/** With `isShared`, the schema is added by `addSchema`, and so is named `def-0` in every service. Otherwise it is inline. */
export async function startFastify(service: string, isShared: boolean) {
  const app = Fastify();
  await app.register(swagger, { openapi: { info: { title: service, version: '1.0.0' } } });
  await app.register(swaggerUi);
  if (isShared) app.addSchema({ $id: service, ...schemas[service] });
  const thing = isShared ? { $ref: `${service}#` } : schemas[service];

  app.get<{ Params: { id: number } }>(
    `/${service}/:id`,
    { schema: { params: object({ id: integer }), response: { 200: thing } } },
    async ({ params }, reply) => rowOf(service, params.id) ?? reply.callNotFound(),
  );
  const querystring = { type: 'object', properties: service === 'reviews' ? { productId: integer } : {} };
  app.get<{ Querystring: { productId?: number } }>(
    `/${service}`,
    { schema: { querystring, response: { 200: array(thing) } } },
    async ({ query }) => (service === 'reviews' ? reviewsOf(query.productId) : rows[service]),
  );
  onTestFinished(() => app.close());
  return app.listen({ host: '127.0.0.1', port: 0 });
}
