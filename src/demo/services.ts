import Router from '@koa/router';
import Koa, { type Context } from 'koa';
import { readBody } from '../http/body.js';
import { fieldsOf } from '../openapi/fields.js';
import { ordersDocument, productsDocument, reviewsDocument, usersDocument } from './documents.js';

const MAX_NAME_LENGTH = 100;
const MAX_BODY_BYTES = 4096;

function answer(ctx: Context, value: object | undefined): void {
  ctx.status = value ? 200 : 404;
  ctx.body = value ?? { message: 'Not found' };
}

function serviceOf(document: object, stats: object, router: Router): Koa {
  router.get('/openapi.json', (ctx) => answer(ctx, document));
  router.get('/stats', (ctx) => answer(ctx, stats));
  const app = new Koa();
  app.use(router.routes()).use((ctx) => answer(ctx, undefined));
  return app;
}

async function readName(ctx: Context): Promise<string | undefined> {
  try {
    const { name } = fieldsOf(JSON.parse(String(await readBody(ctx.req, MAX_BODY_BYTES))));
    return typeof name === 'string' && name !== '' && name.length <= MAX_NAME_LENGTH ? name : undefined;
  } catch {
    return undefined;
  }
}

function usersService(): Koa {
  const users = new Map(Object.entries({ 1: { name: 'Sample user one' }, 2: { name: 'Sample user two' } }));
  const router = new Router();
  router.get('/users/:id', (ctx) => answer(ctx, users.get(ctx.params.id ?? '')));
  router.put('/users/:id', async (ctx) => {
    const user = users.get(ctx.params.id ?? '');
    const name = await readName(ctx);
    if (name !== undefined) return answer(ctx, user && Object.assign(user, { name }));
    ctx.status = 400;
    ctx.body = { message: `Send {"name": "..."} with 1 to ${MAX_NAME_LENGTH} characters` };
  });
  return serviceOf(usersDocument, { users: users.size }, router);
}

function reviewsService(): Koa {
  const reviews = [
    { user: '1', body: 'Boils in two minutes.', product: { id: '1' } },
    { user: '1', body: 'Even grind, and quiet.', product: { id: '2' } },
    { user: '1', body: 'A year on, still no leaks.', product: { id: '1' } },
    { user: '2', body: 'Keeps coffee hot till noon.', product: { id: '3' } },
  ];
  const router = new Router();
  router.get('/users/:id', (ctx) => {
    const own = reviews.filter(({ user }) => user === ctx.params.id);
    answer(
      ctx,
      own.length > 0 ? { reviews: own.map(({ body, product }) => ({ body, product })) } : undefined,
    );
  });
  return serviceOf(reviewsDocument, { reviews: reviews.length }, router);
}

function productsService(): Koa {
  const products = ['Gooseneck kettle', 'Hand grinder', 'Steel flask'].map((name, index) => ({
    id: String(index + 1),
    name,
  }));
  const router = new Router();
  router.get('/products/:id', (ctx) =>
    answer(
      ctx,
      products.find(({ id }) => id === ctx.params.id),
    ),
  );
  return serviceOf(productsDocument, { products: products.length }, router);
}

function ordersService(): Koa {
  const orders = [
    { id: '1', user_id: '2', product_id: '3', quantity: 1 },
    { id: '2', user_id: '1', product_id: '1', quantity: 2 },
    { id: '3', user_id: '2', product_id: '1', quantity: 1 },
  ];
  const router = new Router();
  router.get('/orders', (ctx) => {
    const { product_id: wanted } = ctx.query;
    answer(
      ctx,
      orders.filter((order) => wanted === undefined || order.product_id === wanted),
    );
  });
  router.get('/orders/:id', (ctx) =>
    answer(
      ctx,
      orders.find(({ id }) => id === ctx.params.id),
    ),
  );
  return serviceOf(ordersDocument, { orders: orders.length }, router);
}

/** Four services that know nothing of each other, by identifier. */
export function createServices(): Record<string, Koa> {
  return {
    users: usersService(),
    reviews: reviewsService(),
    products: productsService(),
    orders: ordersService(),
  };
}
