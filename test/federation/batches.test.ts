import { describe, expect, it } from 'vitest';
import {
  documentOf,
  federate,
  FLASK,
  get,
  KETTLE,
  listOf,
  object,
  productsIn,
  ref,
  shop,
  text,
} from './support.js';

const rows = listOf(ref('Product'));

function batchingShop(stubs: unknown[] | undefined, parameter: object, answers, schema: object = rows) {
  const mocks = shop(stubs);
  const list = get(schema, {
    'x-batch': { parameter: 'ids', max: 100 },
    parameters: [{ name: 'ids', in: 'query', schema: listOf(text), ...parameter }],
  });
  const paths = { '/products/{id}': get(ref('Product')), '/products': list };
  mocks.products = { document: documentOf(paths, { Product: object({ id: text, name: text }) }), answers };
  return mocks;
}

describe('x-batch', () => {
  it.each([
    [{}, '/products?ids=1&ids=2'],
    [{ explode: false }, '/products?ids=1,2'],
    [{ schema: text }, '/products?ids=1,2'],
    [{ style: 'pipeDelimited' }, '/products?ids=1%7C2'],
    [{ style: 'spaceDelimited' }, '/products?ids=1%202'],
  ])('spells %j as %s, and matches rows by key', async (parameter, url) => {
    const { ask, calls } = await federate(batchingShop(undefined, parameter, { [url]: [FLASK, KETTLE] }));
    expect(productsIn(await ask('/users/1'))).toEqual([KETTLE, FLASK, KETTLE]);
    expect(calls().slice(2)).toEqual([`products ${url}`]);
  });

  it('fetches 500 keys in 5 calls', async () => {
    const ids = Array.from({ length: 500 }, (_, index) => String(index));
    const named = (id: string) => ({ id, name: `p${id}` });
    const { ask, calls } = await federate(
      batchingShop(ids, {}, (url: URL) => url.searchParams.getAll('ids').map(named)),
    );
    expect(productsIn(await ask('/users/1'))).toEqual(ids.map(named));
    expect(calls().slice(2)).toHaveLength(5);
  });

  it('splits a batch whose URL would be too long', async () => {
    const ids = ['a', 'b', 'c'].map((letter) => letter.repeat(2500));
    const { ask, calls } = await federate(batchingShop(ids, {}, () => []));
    await ask('/users/1');
    expect(calls().slice(2)).toHaveLength(2);
  });

  it('finds rows in an envelope, and leaves the stub of a missing row', async () => {
    const envelope = object({ notes: listOf(text), data: rows });
    const { ask } = await federate(
      batchingShop(undefined, {}, () => ({ notes: [], data: [KETTLE] }), envelope),
    );
    const answer = await ask('/users/1');
    expect(productsIn(answer)).toEqual([KETTLE, { id: '2' }, KETTLE]);
    expect(answer.headers['x-aggregator-failed']).toBe('products=404');
  });

  it('asks alone for a key that holds the separator', async () => {
    const { ask, calls } = await federate(batchingShop(['1', '2,3'], { explode: false }, () => []));
    await ask('/users/1');
    expect(calls().slice(2)).toEqual(['products /products/2%2C3', 'products /products?ids=1']);
  });
});

describe('joins from the config', () => {
  const join = {
    includes: ['/carts/*'],
    from: 'items.itemId',
    into: 'product',
    endpoint: 'catalogue',
    get: '/catalogue/{key}',
  };
  const items = [{ itemId: 1 }, { itemId: 2 }, { itemId: 1 }, { itemId: null }];
  const mocks = {
    carts: {
      answers: { '/carts/7': { items }, '/orders/7': { items }, '/carts/8': { items: [{ itemId: [2, 9] }] } },
    },
    catalogue: {
      endpoint: { join_only: true },
      answers: {
        '/catalogue/1': KETTLE,
        '/catalogue/2': FLASK,
        '/catalogue?ids=1,2': [FLASK, KETTLE],
        '/makers/Kettle': 'null',
        '/makers/Flask': { town: 'Oslo' },
      },
    },
  };
  const productsOf = (answer) => answer.json().items.map(({ product }) => product);

  it.each([
    [undefined, ['catalogue /catalogue/1', 'catalogue /catalogue/2']],
    [{ get: '/catalogue?ids={keys}' }, ['catalogue /catalogue?ids=1,2']],
  ])('needs no documents, with batch %j', async (batch, expected) => {
    const { ask, calls } = await federate(mocks, { aggregation: { joins: [{ ...join, batch }] } });
    expect(productsOf(await ask('/carts/7'))).toEqual([KETTLE, FLASK, KETTLE, undefined]);
    expect(calls()).toEqual(['carts /carts/7', ...expected]);
  });

  it('joins a list of keys position by position', async () => {
    const { ask } = await federate(mocks, { aggregation: { joins: [join] } });
    expect(productsOf(await ask('/carts/8'))).toEqual([[FLASK, null]]);
  });

  it('lets one join start from the result of another', async () => {
    const second = { from: 'items.product.name', into: 'maker', endpoint: 'catalogue', get: '/makers/{key}' };
    const { ask } = await federate(mocks, { aggregation: { joins: [second, join] } });
    expect(productsOf(await ask('/carts/7')).slice(0, 2)).toEqual([
      { ...KETTLE, maker: null },
      { ...FLASK, maker: { town: 'Oslo' } },
    ]);
  });

  it('obeys its includes, include and fields', async () => {
    const { ask } = await federate(mocks, { aggregation: { joins: [join] } });
    expect((await ask('/orders/7')).json()).toEqual({ items });
    expect((await ask('/carts/7?include=')).json()).toEqual({ items });
    expect((await ask('/carts/7?include=items.product&fields=items.product.name')).json().items[1]).toEqual({
      product: { name: 'Flask' },
    });
    expect((await ask('/carts/7', { method: 'DELETE' })).status).toBe(405);
  });
});
