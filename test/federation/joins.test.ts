import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { runs } from '../support/seed.js';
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
  type Mock,
} from './support.js';

describe('inferred joins', () => {
  it('gives a user with reviews and products, from one call for each distinct product', async () => {
    const { ask, calls } = await federate(shop());
    const answer = await ask('/users/1');
    expect(answer.json()).toEqual({
      name: 'Ada',
      reviews: [KETTLE, FLASK, KETTLE].map((product, index) => ({ body: `r${index}`, product })),
    });
    expect(answer.headers['x-aggregator-complete']).toBe('true');
    expect(calls()).toEqual([
      'users /users/1',
      'reviews /users/1',
      'products /products/1',
      'products /products/2',
    ]);
  });

  it('takes a bare key for a stub, and makes no call for null or a whole value', async () => {
    const { ask, calls } = await federate(shop([1, null, { id: null }, { id: '2', name: 'Own' }]));
    expect(productsIn(await ask('/users/1'))).toEqual([KETTLE, null, { id: null }, { id: '2', name: 'Own' }]);
    expect(calls().slice(2)).toEqual(['products /products/1']);
  });

  it('joins by a sibling key in either spelling', async () => {
    const mocks = shop();
    mocks.reviews.answers = {
      '/users/1': { reviews: [{ product_id: 1 }, { productId: '2' }, { product_id: null }] },
    };
    const { ask } = await federate(mocks);
    expect(productsIn(await ask('/users/1'))).toEqual([KETTLE, FLASK, undefined]);
    expect(productsIn(await ask('/users/1?fields=reviews.product.id'))).toEqual([
      { id: 1 },
      { id: '2' },
      undefined,
    ]);
    expect(productsIn(await ask('/users/1?include=reviews'))).toEqual([undefined, undefined, undefined]);
  });

  it('keeps every digit of a key, in the answer and in the URL', async () => {
    const mocks = shop();
    mocks.reviews.answers = { '/users/1': '{"reviews":[{"product":{"id":9007199254740993}}]}' };
    mocks.products.answers = { '/products/9007199254740993': '{"name":"Big","price":1.10}' };
    const { ask } = await federate(mocks);
    expect((await ask('/users/1')).text).toContain('{"id":9007199254740993,"name":"Big","price":1.10}');
  });

  it('treats __proto__ as any other key', async () => {
    const mocks = shop([{ id: '1' }]);
    mocks.users.answers = { '/users/1': '{"__proto__":{"a":1}}' };
    mocks.products.answers = { '/products/1': '{"__proto__":{"b":2}}' };
    const { ask } = await federate(mocks);
    expect((await ask('/users/1')).text).toBe(
      '{"__proto__":{"a":1},"reviews":[{"body":"r0","product":{"id":"1","__proto__":{"b":2}}}]}',
    );
  });

  it('leaves the stub of a failed join and marks the answer incomplete', async () => {
    const { ask } = await federate(shop([{ id: '1' }, { id: 'gone' }]));
    const answer = await ask('/users/1');
    expect(answer.status).toBe(200);
    expect(productsIn(answer)).toEqual([KETTLE, { id: 'gone' }]);
    expect(answer.headers).toMatchObject({
      'x-aggregator-complete': 'false',
      'x-aggregator-failed': 'products=404',
    });
  });

  it('fails as a whole under on_failure: fail', async () => {
    const { ask } = await federate(shop([{ id: 'gone' }]), { aggregation: { on_failure: 'fail' } });
    expect((await ask('/users/1')).status).toBe(502);
  });

  it('stops at max_calls', async () => {
    const { ask, calls } = await federate(shop(), { aggregation: { max_calls: 3 } });
    const answer = await ask('/users/1');
    expect(productsIn(answer)).toEqual([KETTLE, { id: '2' }, KETTLE]);
    expect(answer.headers['x-aggregator-complete']).toBe('false');
    expect(calls()).toHaveLength(3);
  });

  it('stops copying a large value at max_body', async () => {
    const mocks = shop(['1', '1', '1']);
    mocks.products.answers = { '/products/1': { name: 'x'.repeat(400) } };
    const { ask } = await federate(mocks, { aggregation: { max_body: 1000 } });
    const answer = await ask('/users/1');
    expect(productsIn(answer).map((product) => 'name' in product)).toEqual([true, true, false]);
    expect(answer.headers['x-aggregator-failed']).toBe('products=503');
  });

  it('completes list items, and the answer itself by the key in its path', async () => {
    const { users } = shop();
    const teams: Mock = {
      document: documentOf(
        { '/members': get(listOf(ref('User'))), '/profiles/{id}': get(ref('User')) },
        { User: object({ id: text, bio: text }) },
      ),
      answers: { '/members': [{ id: '1', bio: 'Listed' }], '/profiles/1': { bio: 'Fetched' } },
    };
    const { ask, calls } = await federate({ users, teams });
    expect((await ask('/members')).json()).toEqual([{ id: '1', bio: 'Listed', name: 'Ada' }]);
    expect((await ask('/users/1')).json()).toEqual({ name: 'Ada', bio: 'Fetched' });
    expect(calls()).toEqual(['users /users/1', 'users /users/1', 'teams /members', 'teams /profiles/1']);
  });

  it('does not take any last segment for a key that other services know', async () => {
    const counter = (path: string, property: string) => ({
      document: documentOf({ [path]: get(ref('Count')) }, { Count: object({ [property]: text }) }),
      answers: () => ({ [property]: '1' }),
    });
    const { ask } = await federate({
      a: counter('/events/{name}', 'events'),
      b: counter('/alerts/{label}', 'alerts'),
    });
    expect((await ask('/events/x')).json()).toEqual({ events: '1' });
  });

  it('follows x-key, and the path that is named after it', async () => {
    const mocks = shop([{ sku: 'k' }]);
    mocks.products = {
      document: documentOf(
        { '/products/{id}': get(ref('Product')), '/products/by-sku/{sku}': get(ref('Product')) },
        { Product: object({ id: text, sku: text }, { 'x-key': 'sku' }) },
      ),
      answers: { '/products/by-sku/k': { id: '9' } },
    };
    const { ask } = await federate(mocks);
    expect(productsIn(await ask('/users/1'))).toEqual([{ sku: 'k', id: '9' }]);
  });

  it("does not fetch an entity from a path that takes another entity's key", async () => {
    const mocks = shop();
    mocks.products.document = documentOf(
      { '/favourite/{user_id}': get(ref('Product')) },
      { Product: object({ id: text, name: text }) },
    );
    const { ask, calls } = await federate(mocks);
    await ask('/users/1');
    expect(calls()).toEqual(['users /users/1', 'reviews /users/1']);
  });
});

describe('an entity that its owner sends', () => {
  const owner = (property: string, rows: object[], rest = {}): Mock => ({
    document: documentOf(
      { '/products': get(listOf(ref('Product'))), '/products/{id}': get(ref('Product')) },
      { Product: object({ id: text, [property]: text, [`${property}Note`]: text }, rest) },
    ),
    answers: ({ pathname }) => (pathname === '/products' ? rows : { [property]: 'Fetched' }),
  });

  it('is not fetched from it again, unless it is a stub', async () => {
    const { ask, calls } = await federate({ a: owner('name', [KETTLE, { id: '2' }]) });
    expect((await ask('/products')).json()).toEqual([KETTLE, { id: '2', name: 'Fetched' }]);
    expect(calls()).toEqual(['a /products', 'a /products/2']);
  });

  it('is fetched when it lacks what the owner requires', async () => {
    const rows = [{ id: '1', nameNote: 'Brief' }];
    const { ask } = await federate({ a: owner('name', rows, { required: ['name'] }) });
    expect((await ask('/products')).json()).toEqual([{ ...rows[0], name: 'Fetched' }]);
  });

  it('is fetched, after a merge, from just the owners that did not send it', async () => {
    const { ask, calls } = await federate({
      a: owner('name', [KETTLE, FLASK]),
      b: owner('price', [{ id: '1', price: '9' }]),
    });
    await ask('/products');
    expect(calls()).toEqual(['a /products', 'b /products', 'b /products/2']);
  });
});

describe('cycles', () => {
  const people = (friendsOf: (id: number) => number[]): Record<string, Mock> => ({
    people: {
      document: documentOf(
        { '/people/{id}': get(ref('Person')) },
        { Person: object({ id: { type: 'integer' }, friends: listOf(ref('Person')) }) },
      ),
      answers: ({ pathname }) => {
        const id = Number(pathname.split('/').at(-1));
        return { id, friends: friendsOf(id).map((friend) => ({ id: friend })) };
      },
    },
  });

  it('leaves a stub where a value would hold itself', async () => {
    const { ask, calls } = await federate(people((id) => [3 - id]));
    const answer = await ask('/people/1');
    expect(answer.json()).toEqual({ id: 1, friends: [{ id: 2, friends: [{ id: 1 }] }] });
    expect(answer.headers['x-aggregator-complete']).toBe('true');
    expect(calls()).toHaveLength(2);
  });

  it('goes round as far as include says, without asking again', async () => {
    const { ask, calls } = await federate(people((id) => [3 - id]));
    const answer = await ask('/people/1?include=friends.friends.friends');
    expect(answer.json().friends[0].friends).toEqual([{ id: 1, friends: [{ id: 2 }] }]);
    expect(calls()).toHaveLength(2);
  });

  it('ends an endless chain at max_depth', async () => {
    const { ask } = await federate(
      people((id) => [id + 1]),
      { aggregation: { max_depth: 2 } },
    );
    expect((await ask('/people/1')).json().friends).toEqual([
      { id: 2, friends: [{ id: 3, friends: [{ id: 4 }] }] },
    ]);
  });

  it('ends a web that multiplies at each level, and says so', { timeout: 60_000 }, async () => {
    const everyone = [...Array(40).keys()];
    const { ask, calls } = await federate(
      people(() => everyone),
      { aggregation: { timeout: '50s' } },
    );
    const answer = await ask('/people/0');
    expect([answer.status, answer.headers['x-aggregator-failed']]).toEqual([200, 'people=503']);
    expect(answer.text.length).toBeLessThan(4_000_000);
    expect(calls()).toHaveLength(everyone.length);
  });

  it('fetches each person within reach once, in any web of friends', async () => {
    let web: number[][] = [];
    const { ask, calls } = await federate(
      people((id) => web[id]!),
      { aggregation: { max_depth: 6 } },
    );
    const webs = fc.array(fc.array(fc.nat(5), { maxLength: 3 }), { minLength: 6, maxLength: 6 });
    const property = fc.asyncProperty(webs, async (drawn) => {
      web = drawn;
      const reached = new Set([0]);
      for (const id of reached) for (const friend of web[id]!) reached.add(friend);
      await ask('/people/0');
      expect(calls()).toEqual([...reached].map((id) => `people /people/${id}`).sort());
    });
    await fc.assert(property, runs(40));
  });
});
