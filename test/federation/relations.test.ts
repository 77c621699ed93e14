import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { buildSchema } from '../../src/model/schema.js';
import { mergeDocuments } from '../../src/openapi/merge.js';
import { acceptorOf, problemsIn } from '../openapi/support/validate.js';
import { run } from '../support/command.js';
import { runs } from '../support/seed.js';
import { service } from '../support/servers.js';
import {
  documentOf,
  federate,
  get,
  integer,
  json,
  listOf,
  object,
  ref,
  serveMock,
  text,
  type Mock,
} from './support.js';

const thing = (more = {}) => object({ id: integer, name: text, ...more });

/** The relations of an order with these properties, among services with these paths. */
function relationsOf(properties: object, services: object[], relations = {}) {
  const documents = [{ '/orders/{id}': get(object({ id: integer, ...properties })) }, ...services];
  const api = mergeDocuments(
    documents.map((paths, index) => ({
      identifier: `s${index}`,
      document: documentOf(paths, { Key: thing() }),
    })),
  );
  const schema = buildSchema(api, { relations, joins: [], prefixes: new Map() });
  const { entries, unlinked } = schema.relations;
  return {
    found: entries.map(({ name, call }) => `${name} ${call.slice('GET '.length)}`),
    unlinked,
    warnings: schema.warnings,
  };
}

describe('finding relations', () => {
  it.each([
    ['user_id', integer, '/users/{id}', 'user'],
    ['UserID', integer, '/api/v1/Users/{userId}/', 'user'],
    ['userid', integer, '/user/{pk}', 'user'],
    ['billingAddressId', integer, '/addresses/{address_id}', 'billingAddress'],
    ['order_item_id', integer, '/order-items/{id}', 'order_item'],
    ['person_id', { anyOf: [integer, { type: 'null' }] }, '/people/{id}', 'person'],
    ['wishlist_product_ids', listOf(integer), '/products/{item_id}', 'wishlist_products'],
    ['categoryIds', listOf(integer), '/categories/{id}', 'categories'],
    ['user', integer, '/users/{id}', 'user'],
    ['products', listOf(integer), '/products/{id}', 'products'],
    ['deviceName', text, '/device/name/{name}', 'device'],
  ])('%s %j, with %s, gives %s', (key, schema, path, name) => {
    const { found, unlinked } = relationsOf({ [key]: schema }, [{ [path]: get(thing()) }]);
    expect([found, unlinked]).toEqual([[`${name} ${path.replace(/\{.*\}/, '{key}')}`], []]);
  });

  it.each([
    ['a count', { users: integer }],
    ['an enum', { user: { ...integer, enum: [1, 2] } }],
    ['a URL', { user: { ...text, format: 'uri' } }],
    ['a word that ends in id', { paid: integer }],
  ])('takes %s for no key', (_case, properties) => {
    expect(relationsOf(properties, [{ '/users/{id}': get(thing()) }])).toMatchObject({
      found: [],
      unlinked: [],
    });
  });

  it.each([
    [
      'text for a number',
      { user_id: text },
      [{ '/users/{id}': get(thing()) }],
      'it is of type string, but the key of /users/{id} is of type integer',
    ],
    [
      'a number for a UUID',
      { user_id: integer },
      [{ '/users/{id}': get(object({ id: { ...text, format: 'uuid' } })) }],
      'is a UUID',
    ],
    ['a flag', { user_id: { type: 'boolean' } }, [{ '/users/{id}': get(thing()) }], 'it is of type boolean'],
    [
      'two services',
      { user_id: integer },
      [{ '/users/{id}': get(thing()) }, { '/crm/users/{id}': get(thing()) }],
      'fit equally well',
    ],
    [
      'two versions',
      { user_id: integer },
      [{ '/v1/users/{id}': get(thing()), '/v2/users/{id}': get(thing()) }],
      'fit equally well',
    ],
    [
      'an address by name',
      { user_id: integer },
      [{ '/users/{name}': get(thing()) }],
      'goes by name, not by id',
    ],
    [
      "an address by another's id",
      { cart_id: integer },
      [{ '/carts/{user_id}': get(thing()), '/users/{id}': get(thing()) }],
      'not by id',
    ],
    [
      'a list at the address',
      { user_id: integer },
      [{ '/users/{id}': get(listOf(thing())) }],
      'no service has an address',
    ],
    [
      'a name that is taken',
      { user_id: integer, user: text },
      [{ '/users/{id}': get(thing()) }],
      'the name user is taken',
    ],
  ])('reports %s, and links nothing', (_case, properties, services, reason) => {
    expect(relationsOf(properties, services)).toMatchObject({
      found: [],
      unlinked: [{ reason: expect.stringContaining(reason) }],
    });
  });

  it('does not stretch a weak hint to a thing that lies deep in an API, or is found by name', () => {
    const byName = { parameters: [{ name: 'org', in: 'path', required: true, schema: text }] };
    const paths = {
      '/agents/tasks/{id}': get(object({ id: text })),
      '/users/{id}': get(thing()),
      '/user/keys/{id}': get(ref('Key')),
      '/orgs/{org}': get(thing(), byName),
    };
    expect(relationsOf({ task: text, primary_key_id: integer, org_id: integer }, [paths]).found).toEqual([]);
  });

  it("prefers the holder's own kind of a thing, and doubts another service's where the sender nests one", () => {
    const others = { '/categories/{id}': get(thing()), '/editions/{id}': get(thing()) };
    const own = {
      '/orders/{id}': get(object({ id: integer, category_id: integer, edition_id: integer })),
      '/order-categories/{id}': get(thing()),
      '/books/{book}/editions/{id}': get(thing()),
    };
    const { entries, unlinked } = buildSchema(
      mergeDocuments([own, others].map((paths, at) => ({ identifier: `s${at}`, document: { paths } }))),
    ).relations;
    expect([entries.map(({ call }) => call), unlinked.map(({ key }) => key)]).toEqual([
      ['GET /order-categories/{key}'],
      ['edition_id'],
    ]);
  });

  it('takes the line that it offers for a key', () => {
    const services = [{ '/v1/users/{id}': get(thing()), '/v2/users/{id}': get(thing()) }];
    const [{ config }] = relationsOf({ user_id: integer }, services).unlinked;
    const relations = JSON.parse(config.replace('relations: ', ''));
    expect(relationsOf({ user_id: integer }, services, relations)).toEqual({
      found: ['user /v1/users/{key}'],
      unlinked: [],
      warnings: [],
    });
  });

  it('names a relation in the config that leads nowhere, or starts nowhere', () => {
    const { found, warnings } = relationsOf({ owner_id: integer }, [{ '/users/{id}': get(thing()) }], {
      owner_id: '/staff/{key}',
      onwer_id: '/users/{key}',
    });
    expect([found, warnings]).toEqual([
      [],
      [
        expect.stringContaining('owner_id leads nowhere'),
        expect.stringContaining('no response has a property onwer_id'),
      ],
    ]);
  });

  it('gives two inline things of equal shape each its own lists, and follows no GET that acts', () => {
    const paths = {
      '/tags/{id}': get(thing()),
      '/teams/{id}': get(thing()),
      '/teams/{id}/members': get(listOf(text)),
      '/teams/{id}/leave': get(thing()),
    };
    const { entries } = buildSchema(mergeDocuments([{ identifier: 'a', document: { paths } }])).relations;
    expect(entries.map((it) => `${it.thing}.${it.name}`)).toEqual(['team.members']);
  });

  it('finds the same relation however the key and the path are spelled', () => {
    const spell = fc.constantFrom(
      (words: string[]) => words.join('_'),
      (words: string[]) => words.join('-'),
      (words: string[]) => words.map((word) => word[0].toUpperCase() + word.slice(1)).join(''),
      (words: string[]) =>
        words.map((word, at) => (at ? word[0].toUpperCase() + word.slice(1) : word)).join(''),
    );
    const noun = fc.constantFrom(
      ['child', 'children'],
      ['status', 'statuses'],
      ['company', 'companies'],
      ['index', 'indices'],
      ['tax', 'taxes'],
    );
    const property = fc.property(
      spell,
      spell,
      noun,
      fc.subarray(['sales']),
      fc.constantFrom('', '/api', '/api/v2'),
      fc.constantFrom('', '/'),
      (key, segment, [one, many], before, base, slash) => {
        const path = `${base}/${segment([...before, many])}/{key}${slash}`;
        const { found } = relationsOf({ [key([...before, one, 'id'])]: integer }, [{ [path]: get(thing()) }]);
        expect(found.map((it) => it.split(' ')[1])).toEqual([path]);
      },
    );
    fc.assert(property, runs(100));
  });
});

const users = (more: object = {}, answers?: Mock['answers']): Mock => ({
  document: documentOf({ '/users/{id}': get(ref('User')), ...more }, { User: thing({ boss_id: integer }) }),
  answers:
    answers ?? (({ pathname }) => ({ id: Number(pathname.split('/').at(-1)), name: 'Ada', boss_id: 9 })),
});
const orders = (properties: object, value: object, response = {}): Mock => ({
  document: documentOf(
    {
      '/orders/{id}': { get: { responses: { 200: { ...json(ref('Order')), ...response } } } },
      '/orders': get(object({ data: listOf(ref('Order')), count: integer })),
    },
    { Order: object({ id: integer, ...properties }, { required: ['id'] }) },
  ),
  answers: { '/orders/1': { id: 1, ...value }, '/orders': { data: [{ id: 1, ...value }], count: 1 } },
});

describe('include', () => {
  it('costs nothing unless it is given, and reaches through a page by either name', async () => {
    const { ask, calls } = await federate({
      orders: orders({ user_id: integer }, { user_id: 2 }),
      users: users(),
    });
    expect((await ask('/orders')).json().data).toEqual([{ id: 1, user_id: 2 }]);
    expect(calls()).toEqual(['orders /orders']);
    for (const name of ['user', 'data.user'])
      expect((await ask(`/orders?include=${name}`)).json()).toMatchObject({
        data: [{ user: { id: 2 } }],
        count: 1,
      });
    expect((await ask('/orders/1?include=user&fields=user.name')).json()).toEqual({ user: { name: 'Ada' } });
    expect((await ask('/orders/1?fields=user.name')).json().detail).toContain('only with include=user');
    expect((await ask('/orders?include=usr')).json().detail).toContain('The choices are data, user.');
  });

  it('leaves the key where the thing would have taken its place, and the answer incomplete', async () => {
    const { ask } = await federate({
      orders: orders({ user: integer, users: listOf(integer) }, { user: 2, users: [1, 2] }),
      users: users({}, { '/users/1': { id: 1 } }),
    });
    const answer = await ask('/orders/1?include=user,users');
    expect([answer.json(), answer.headers['x-aggregator-failed']]).toEqual([
      { id: 1, user: 2, users: [{ id: 1 }, 2] },
      'users=404',
    ]);
  });

  it.each([
    ['an envelope', { data: thing(), meta: object({}) }, { data: { id: 2 }, meta: {} }, { id: 2 }],
    [
      'no envelope',
      { data: object({ bio: text }), login: text },
      { data: { bio: 'Hi' }, login: 'ada' },
      { data: { bio: 'Hi' }, login: 'ada' },
    ],
  ])('tells %s around the thing that it fetches', async (_case, properties, sent, expected) => {
    const people = { document: documentOf({ '/users/{id}': get(object(properties)) }), answers: () => sent };
    const { ask } = await federate({ orders: orders({ user_id: integer }, { user_id: 2 }), people });
    expect((await ask('/orders/1?include=user')).json().user).toEqual(expected);
  });

  it('takes off an envelope that is named by the last word of the thing', async () => {
    const profiles = {
      document: documentOf({ '/deviceprofile/{id}': get(object({ apiVersion: text, profile: thing() })) }),
      answers: () => ({ apiVersion: 'v3', profile: { id: 2 } }),
    };
    const sender = orders({ deviceProfileId: integer }, { deviceProfileId: 2 });
    const { ask } = await federate({ orders: sender, profiles });
    expect((await ask('/orders/1?include=deviceProfile')).json().deviceProfile).toEqual({ id: 2 });
  });

  it('follows an OpenAPI link in place of the guess', async () => {
    const links = {
      buyer: { operationId: 'getCustomer', parameters: { id: '$response.body#/user_id', view: 'short' } },
    };
    const customers = {
      '/customers/{id}': get(thing(), {
        operationId: 'getCustomer',
        parameters: [{ name: 'view', in: 'query' }],
      }),
    };
    const { ask, calls } = await federate({
      orders: orders({ user_id: integer }, { user_id: 2 }, { links }),
      users: users(customers),
    });
    expect((await ask('/orders?include=buyer')).json().data[0].buyer.id).toBe(2);
    expect(calls()).toEqual(['orders /orders', 'users /customers/2?view=short']);
    expect((await ask('/orders/1?include=user')).status).toBe(400);
  });

  it('obeys aggregation.relations', async () => {
    const relations = { owner_id: '/users/{key}', 'Order.approver': '/users/{key}', user_id: 'none' };
    const keys = { owner_id: 1, approver: 2, user_id: 3 };
    const { ask } = await federate(
      { orders: orders({ owner_id: integer, approver: integer, user_id: integer }, keys), users: users() },
      { aggregation: { relations } },
    );
    const order = (await ask('/orders/1?include=owner,approver')).json();
    expect(order).toMatchObject({ owner_id: 1, owner: { id: 1 }, approver: { id: 2 } });
    expect((await ask('/orders/1?include=user')).status).toBe(400);
    const document = (await ask('/_gateway/openapi.json')).json();
    expect(await problemsIn(document)).toEqual([]);
    const isOrder = acceptorOf(document, ref('Order'));
    expect([order, { id: 1, ...keys }, { id: 1, owner: 1 }, keys].map((it) => isOrder(it))).toEqual([
      true,
      true,
      false,
      false,
    ]);
  });

  it('ends at max_depth and at max_calls, marked incomplete', async () => {
    const mocks = { orders: orders({ user_id: integer }, { user_id: 2 }), users: users() };
    for (const limit of [{ max_depth: 1 }, { max_calls: 2 }]) {
      const { ask } = await federate(mocks, {
        aggregation: { ...limit, relations: { boss_id: '/users/{key}' } },
      });
      const answer = await ask('/orders/1?include=user.boss');
      expect([answer.json().user, answer.headers['x-aggregator-failed']]).toEqual([
        { id: 2, name: 'Ada', boss_id: 9 },
        'users=503',
      ]);
    }
  });

  it('invents nothing for a key that spells another operation, an empty envelope, or a service outside the targets', async () => {
    const document = documentOf(
      {
        '/users/{id}': get(object({ data: ref('User') })),
        '/users/me': get(text),
        '/tags/{id}': get(ref('Tag')),
      },
      { User: object({ id: text }), Tag: thing() },
    );
    const { ask, calls } = await federate({
      orders: orders({ user_ids: listOf(text), tag_id: integer }, { user_ids: ['me', 'gone'], tag_id: 1 }),
      people: { document, answers: () => ({ data: null }) },
    });
    const answer = await ask('/orders/1?include=users');
    expect([answer.json().users, answer.headers['x-aggregator-failed'], calls()]).toEqual([
      [null, null],
      'people=404',
      ['orders /orders/1', 'people /users/gone'],
    ]);
    expect((await ask('/orders/1?include=tag&aggregator_targets=orders')).json()).not.toHaveProperty('tag');
  });

  it("shows nothing of a thing that its key's holder refuses, and is complete without another's share", async () => {
    const notes = {
      document: documentOf({ '/users/{id}': get(ref('User')) }, { User: object({ note: text }) }),
      answers: { '/users/2': { note: 'Secret' } },
    };
    const { ask } = await federate({
      orders: orders({ user_ids: listOf(integer) }, { user_ids: [1, 2] }),
      users: users({}, { '/users/1': { id: 1 } }),
      notes,
    });
    const answer = await ask('/orders/1?include=users');
    expect([answer.json().users, answer.headers['x-aggregator-failed']]).toEqual([
      [{ id: 1 }, null],
      'users=404',
    ]);
  });

  it('fetches only what the caller could have', async () => {
    const auth = {
      basic_auth: { username: 'guest', password: 'a long password' },
      rules: { includes: '/users/**', scopes: 'staff' },
    };
    const { ask, calls } = await federate(
      { orders: orders({ user_id: integer }, { user_id: 2 }), users: users() },
      { auth },
    );
    const answer = await ask('/orders/1?include=user', { auth: 'guest:a long password' });
    expect([answer.json(), answer.headers['x-aggregator-failed'], calls()]).toEqual([
      { id: 1, user_id: 2 },
      'users=403',
      ['orders /orders/1'],
    ]);
  });
});

describe('a list that takes keys', () => {
  const listing = (name: string, rows: object = ref('User')) => ({
    '/users': get(listOf(rows), {
      parameters: [{ name, in: 'query', explode: false, schema: listOf(integer) }],
    }),
  });
  const order = orders({ user_ids: listOf(integer) }, { user_ids: [1, 2, 3] });
  const one = ({ pathname }: URL) => ({ id: Number(pathname.split('/').at(-1)) });

  it.each(['ids', 'id', 'id__in', 'filter[id]'])(
    'is a batch by %s, and what a page leaves out is fetched alone',
    async (name) => {
      const { ask, calls } = await federate({
        orders: order,
        users: users(listing(name), (url) => (url.search ? [{ id: 2 }, { id: 1 }] : one(url))),
      });
      const answer = await ask('/orders/1?include=users');
      expect([answer.json().users, answer.headers['x-aggregator-complete']]).toEqual([
        [{ id: 1 }, { id: 2 }, { id: 3 }],
        'true',
      ]);
      expect(calls().slice(1)).toEqual(['users /users/3', `users /users?${encodeURIComponent(name)}=1,2,3`]);
    },
  );

  it('is not used by a caller who may fetch the things, but not list them', async () => {
    const auth = {
      basic_auth: { username: 'guest', password: 'a long password' },
      rules: { includes: '/users', scopes: 'staff' },
    };
    const { ask, calls } = await federate({ orders: order, users: users(listing('ids'), one) }, { auth });
    await ask('/orders/1?include=users', { auth: 'guest:a long password' });
    expect(calls().slice(1)).toEqual(['users /users/1', 'users /users/2', 'users /users/3']);
  });

  it('may refuse them, and the answer is still complete', async () => {
    const { ask } = await federate({
      orders: order,
      users: users(listing('ids'), (url) => (url.search ? undefined : one(url))),
    });
    expect((await ask('/orders/1?include=users')).headers['x-aggregator-complete']).toBe('true');
  });

  it('is no batch if its rows hold less than the thing', async () => {
    const { ask, calls } = await federate({
      orders: order,
      users: users(listing('ids', object({ id: integer })), one),
    });
    await ask('/orders/1?include=users');
    expect(calls().slice(1)).toEqual(['users /users/1', 'users /users/2', 'users /users/3']);
  });
});

describe('seeing why', () => {
  const mocks = () => ({ orders: orders({ user_id: integer, '<b>_id': integer }, {}), users: users() });

  it('meldgate relations lists each relation and each key that was not linked', async () => {
    const started = await Promise.all(Object.values(mocks()).map((mock) => serveMock(mock)));
    const list = `orders=${started[0].url},users=${started[1].url}/openapi.json`;
    const { code, stdout } = await run(['relations', '--services', list]);
    expect([code, stdout]).toEqual([
      0,
      expect.stringContaining(
        'Order.user -> User, with include=user\n    call: GET /users/{key} on users\n    why:  user_id',
      ),
    ]);
    expect(stdout).toContain(
      'User.boss_id: no service has an address for it\n    relations: { "User.boss_id": "/THINGS/{key}" }',
    );
    const [report] = JSON.parse((await run(['relations', '--services', list, '--json'])).stdout);
    expect([report.relations.length, report.unlinked.length]).toEqual([1, 2]);
  });

  it('meldgate relations says where it looked for a document', async () => {
    const { code, stderr } = await run(['relations', '--services', (await service(() => '<html>')).url]);
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/Tried \/openapi\.json.*\/api-json.*own URL in --services/),
    ]);
  });

  it('the status page draws them, and start-up counts them', async () => {
    const { ask, logs, url } = await federate(mocks());
    const { text: page } = await ask('/_gateway/status');
    expect(page).toMatch(/<svg.*>\s*user\s*<\/text/s);
    expect(page).toContain('Order.&#60;b&#62;_id');
    await expect
      .poll(logs)
      .toContainEqual(
        expect.objectContaining({ relations: 1, unlinked_keys: 2, docs: `${url}/_gateway/docs` }),
      );
  });
});
