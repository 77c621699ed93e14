// A handler that checks its input and writes its own OpenAPI document.
import { createGateway, defineOperation, defineService } from 'meldgate';
import { z } from 'zod';

const Product = z.object({ id: z.string(), name: z.string().min(1) }).meta({ id: 'Product' });
const shops = new Map([['north', new Map()]]);
const apiKeys = new Set(['example-key']);

const putProduct = defineOperation(
  {
    method: 'PUT',
    path: '/shops/{shop}/products/{id}',
    params: z.object({ shop: z.string(), id: z.string() }),
    body: Product.omit({ id: true }),
    security: [{ apiKey: [] }],
    responses: {
      200: { description: 'Replaced', schema: Product },
      201: { description: 'Created', schema: Product },
      400: { description: 'Not a product' },
      401: { description: 'No valid key' },
      404: { description: 'No such shop' },
    },
  },
  ({ params, body }, ctx) => {
    if (!apiKeys.has(ctx.get('X-Api-Key'))) return { status: 401 };
    const products = shops.get(params.shop);
    if (!products) return { status: 404 };
    const status = products.has(params.id) ? 200 : 201;
    products.set(params.id, body);
    return { status, body: { id: params.id, name: body.name } };
  },
);
const upstream = defineService({
  title: 'Products',
  securitySchemes: { apiKey: { type: 'apiKey', in: 'header', name: 'X-Api-Key' } },
  operations: [putProduct],
});
const gateway = await createGateway({
  server: { listen: '127.0.0.1:0' },
  logging: { level: 'warn' },
  routes: [{ name: 'products', upstream }],
});
const url = await gateway.listen();

async function put({ shop = 'north', name = 'Lamp', key = 'example-key' }) {
  const headers = { 'content-type': 'application/json', 'x-api-key': key };
  const request = { method: 'PUT', headers, body: JSON.stringify({ name }) };
  return (await fetch(`${url}/shops/${shop}/products/1`, request)).status;
}
console.log(await put({}), await put({})); // → 201 200
console.log(await put({ name: '' }), await put({ key: '' }), await put({ shop: 'south' })); // → 400 401 404
const { paths } = JSON.parse(await (await fetch(`${url}/_gateway/openapi.json`)).text());
console.log(paths['/shops/{shop}/products/{id}'].put.security); // → [ { apiKey: [] } ]
await gateway.close();
