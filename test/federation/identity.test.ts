import { describe, expect, it } from 'vitest';
import { mergeDocuments } from '../../src/openapi/merge.js';
import { documentOf, federate, get, listOf, object, productsIn, ref, shop, text } from './support.js';

const having = (...names: string[]) => object(Object.fromEntries(names.map((name) => [name, text])));
const at = (path: string | undefined, name: string, schema: object) =>
  documentOf(path ? { [path]: get(ref(name)) } : {}, { [name]: schema });

function merged(documents: object[], schemas = {}) {
  const { document, warnings } = mergeDocuments(
    documents.map((it, index) => ({ identifier: 'abc'[index], document: it })),
    { schemas },
  );
  return { names: Object.keys(document.components.schemas!), warnings };
}

describe('schemas of one name', () => {
  it.each([
    [
      'the same address',
      at('/users/{id}', 'User', having('id', 'a')),
      at('/users/{user_id}', 'User', having('a', 'b')),
    ],
    [
      'x-key on both',
      at('/a/{id}', 'User', { ...having('id', 'a'), 'x-key': 'id' }),
      at('/b/{id}', 'User', { ...having('id', 'a', 'b'), 'x-key': 'id' }),
    ],
    [
      'a summary without an address',
      at('/people/{id}', 'User', having('id', 'a', 'b')),
      at(undefined, 'User', having('id', 'a')),
    ],
    ['no address anywhere', at(undefined, 'User', having('a', 'b')), at(undefined, 'User', having('a', 'c'))],
  ])('are one thing, given %s', (_case, one, other) => {
    expect(merged([one, other])).toEqual({ names: ['User'], warnings: [] });
  });

  it('are one thing, with a warning that offers both choices, if they share only the key', () => {
    const documents = [
      at('/users/{id}', 'User', having('id', 'a')),
      at('/profiles/{id}', 'User', having('id', 'b')),
    ];
    expect(merged(documents)).toEqual({
      names: ['User'],
      warnings: [expect.stringMatching(/\{ "User": unite \}.*\{ "User": apart \}/)],
    });
    expect(merged(documents, { User: 'unite' })).toEqual({ names: ['User'], warnings: [] });
    expect(merged(documents, { User: 'apart' })).toEqual({ names: ['a_User', 'b_User'], warnings: [] });
  });

  it('are not tied together by a stub that fits both', () => {
    const documents = [
      at(undefined, 'Item', having('id')),
      at('/products/{id}', 'Item', having('id', 'name')),
      at('/expenses/{id}', 'Item', having('id', 'name', 'amount')),
    ];
    expect(merged(documents)).toEqual({
      names: ['a_Item', 'b_Item', 'c_Item'],
      warnings: [expect.stringContaining('never joined')],
    });
    expect(merged(documents, { Item: 'unite' }).names).toEqual(['Item']);
  });

  it.each([
    ['def-0', '/orders/{id}', '/products/{id}'],
    ['Item', '/products/{item_id}', '/expenses/{item_id}'],
  ])('do not mix two records that are both named %s', async (name, own, other) => {
    const { ask, calls } = await federate({
      a: { document: at(own, name, having('id', 'name')), answers: () => ({ id: '1', name: 'Kettle' }) },
      b: {
        document: at(other, name, having('id', 'name', 'amount')),
        answers: () => ({ id: '1', name: 'Legal fees', amount: '9' }),
      },
    });
    expect((await ask(own.replace(/\{.*/, '1'))).json()).toEqual({ id: '1', name: 'Kettle' });
    expect(calls()).toHaveLength(1);
  });
});

describe('a join', () => {
  const orders = (product: object, value: unknown) => ({
    document: documentOf({ '/order': get(object({ product })) }),
    answers: { '/order': { product: value } },
  });
  const products = {
    document: at('/products/{id}', 'Product', having('id', 'name', 'price', 'note')),
    answers: { '/products/7': { id: '7', name: 'Kettle', price: 15, note: 'New' } },
  };

  it('fills gaps, and replaces nothing that the sender gave', async () => {
    const { ask } = await federate({
      orders: orders(ref('Product'), { id: 7, price: 10, note: null }),
      products,
    });
    expect((await ask('/order')).json().product).toEqual({ id: 7, price: 10, note: null, name: 'Kettle' });
  });

  it('from the config replaces nothing either', async () => {
    const joins = [{ from: 'sku', into: 'product', endpoint: 'products', get: '/products/{key}' }];
    const carts = {
      answers: { '/1': { sku: 7, product: { price: 10 } }, '/2': { sku: 7, product: 'A kettle' } },
    };
    const { ask } = await federate(
      { carts, products: { ...products, endpoint: { join_only: true } } },
      { aggregation: { joins } },
    );
    expect((await ask('/1')).json().product).toMatchObject({ price: 10, name: 'Kettle' });
    expect((await ask('/2')).json().product).toBe('A kettle');
  });

  it('leaves a value that fits a scalar alternative, unless include names it', async () => {
    const { ask, calls } = await federate({
      orders: orders({ anyOf: [text, ref('Product')] }, '7'),
      products,
    });
    for (const query of ['', '?include='])
      expect((await ask(`/order${query}`)).json()).toEqual({ product: '7' });
    expect(calls()).toEqual(['orders /order', 'orders /order']);
    expect((await ask('/order?include=product')).json().product.name).toBe('Kettle');
  });

  it.each([
    ['brings nothing new', 150, {}, 4],
    ['brings nothing new, with more rows than calls allowed', 250, {}, 4],
    ['brings what they lack', 150, { note: 'Found' }, 151],
  ])('asks an owner again for its own rows only while that %s', async (_case, length, more, count) => {
    const rows = Array.from({ length }, (_, id) => ({ id, name: 'n' }));
    const Thing = object(
      { id: text, name: text, note: { type: ['string', 'null'] } },
      { required: ['note'] },
    );
    const document = documentOf(
      { '/things': get(listOf(ref('Thing'))), '/things/{id}': get(ref('Thing')) },
      { Thing },
    );
    const { ask, calls } = await federate({
      a: { document, answers: ({ pathname }) => (pathname === '/things' ? rows : { name: 'n', ...more }) },
    });
    const answer = await ask('/things');
    expect(answer.json()).toEqual(rows.map((row) => ({ ...row, ...more })));
    expect([calls().length, answer.headers['x-aggregator-complete']]).toEqual([count, 'true']);
  });

  it('is made only for include when auto_join is off', async () => {
    const { ask } = await federate(shop(['1']), { aggregation: { auto_join: false } });
    expect((await ask('/users/1')).json()).toEqual({ name: 'Ada', reviews: [{ body: 'r0', product: '1' }] });
    expect(productsIn(await ask('/users/1?include=reviews.product'))[0].name).toBe('Kettle');
  });

  it('is not made on a route whose methods lack GET', async () => {
    const write = { post: get(object({ product: ref('Product') })).get };
    const writer = { document: documentOf({ '/order': write }), answers: { '/order': { product: '7' } } };
    const { ask, calls } = await federate(
      { a: writer, b: writer, products },
      { methods: ['POST'], allowed_methods: ['POST'] },
    );
    expect((await ask('/order', { method: 'POST' })).headers['x-aggregator-failed']).toBe('products=403');
    expect(calls()).toEqual(['a POST /order', 'b POST /order']);
  });

  it('from the config is typed only where its key is, and is named if that is nowhere', async () => {
    const document = documentOf({
      '/orders/{id}': get(having('id', 'sku')),
      '/orders/': get(object({ data: listOf(having('id', 'sku')), count: text })),
    });
    const by = { includes: ['/orders/*'], endpoint: 'products', get: '/products/{key}' };
    const joins = [
      { ...by, from: 'sku', into: 'product' },
      { ...by, from: 'skew', into: 'typo' },
    ];
    const { ask, logText } = await federate({ orders: { document }, products }, { aggregation: { joins } });
    const { paths } = (await ask('/_gateway/openapi.json')).json();
    const namesAt = (path: string) =>
      Object.keys(paths[path].get.responses[200].content['application/json'].schema.properties);
    expect([namesAt('/orders/{id}'), namesAt('/orders/')]).toEqual([
      ['id', 'sku', 'product'],
      ['data', 'count'],
    ]);
    await expect.poll(logText).toContain('no document has skew');
  });
});
