import { describe, expect, it } from 'vitest';
import { acceptorOf, problemsIn } from '../openapi/support/validate.js';
import { documentOf, federate, get, KETTLE, listOf, object, ref, text, type Mock } from './support.js';

const nullable = (schema) => ({ anyOf: [schema, { type: 'null' }] });
const product = object({ id: text, name: nullable(text) }, { required: ['id'] });
const answers = { '/api/products/1': KETTLE };

const owners: Record<string, unknown> = {
  FastAPI: {
    openapi: '3.1.0',
    ...documentOf({ '/api/products/{product_id}': get(ref('Product')) }, { Product: product }),
  },
  Spring: {
    openapi: '3.0.1',
    servers: [{ url: 'http://localhost:8080/api' }],
    ...documentOf(
      {
        '/products/{productId}': {
          get: { responses: { 200: { content: { '*/*': { schema: ref('Product') } } } } },
        },
      },
      { Product: object({ id: text, name: text }) },
    ),
  },
  'Swagger 2.0': {
    swagger: '2.0',
    basePath: '/api',
    produces: ['*/*'],
    paths: {
      '/products/{id}': { get: { responses: { 200: { schema: { $ref: '#/definitions/Product' } } } } },
    },
    definitions: { Product: object({ id: text, name: text }) },
  },
};

describe('documents as generators write them', () => {
  const orders: Mock = {
    document: documentOf(
      { '/orders': get(ref('Page_Order_')) },
      {
        Page_Order_: object({ items: listOf(ref('Order')), total: { type: 'integer' } }),
        Order: object({
          optional: { ...nullable(ref('Product')), default: null },
          described: { allOf: [ref('Product')], description: 'Bought', nullable: true },
          list: nullable(listOf(ref('Product'))),
        }),
        Product: product,
      },
    ),
    answers: {
      '/orders': {
        items: [
          { optional: { id: '1', name: null }, described: '1', list: [{ id: '1' }] },
          { optional: null },
        ],
      },
    },
  };

  it.each(Object.keys(owners))('join through wrappers and an envelope to %s', async (generator) => {
    const { ask, calls } = await federate({ orders, products: { document: owners[generator], answers } });
    const page = (await ask('/orders')).json();
    expect(page.items).toEqual([{ optional: KETTLE, described: KETTLE, list: [KETTLE] }, { optional: null }]);
    expect(calls()).toEqual(['orders /orders', 'products /api/products/1']);
    const document = (await ask('/_gateway/openapi.json')).json();
    expect(await problemsIn(document)).toEqual([]);
    expect(acceptorOf(document, ref('Page_Order_'))(page)).toBe(true);
  });

  it('take ProductDto for the thing that {productId} names', async () => {
    const { ask } = await federate({
      orders: {
        document: documentOf({ '/best': get(ref('ProductDto')) }),
        answers: { '/best': { id: '1' } },
      },
      products: {
        document: documentOf(
          { '/api/products/{productId}': get(ref('ProductDto')) },
          { ProductDto: product, Product: object({ name: text }) },
        ),
        answers,
      },
    });
    expect((await ask('/best')).json()).toEqual(KETTLE);
  });

  it('do not mix up unrelated things that come in an envelope of one name', async () => {
    const wrapping = (thing: string): Mock => ({
      document: documentOf(
        { [`/api/${thing}s/{id}`]: get(ref('ApiResponse')) },
        { ApiResponse: object({ [thing]: text }) },
      ),
      answers: () => ({ [thing]: 'found' }),
    });
    const { ask } = await federate({ users: wrapping('user'), invoices: wrapping('invoice') });
    expect((await ask('/api/users/1')).json()).toEqual({ user: 'found' });
  });
});
