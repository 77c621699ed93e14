import { printType } from 'graphql';
import { auditServer } from 'graphql-http';
import { describe, expect, it } from 'vitest';
import {
  documentOf,
  get,
  integer,
  listOf,
  object,
  query as inQuery,
  ref,
  text,
} from '../../federation/support.js';
import { service, startGateway, startRoute } from '../../support/servers.js';
import { send } from '../../support/client.js';
import { createIssuer } from '../../support/tokens.js';
import { serveGraph, store, taking } from './support.js';

const placesOf = ({ errors }) =>
  errors.map(({ path, extensions }) => `${path.join('.')} ${extensions.status}`);

describe('a query', () => {
  it('joins, with aliases, fragments, conditions and several root fields', async () => {
    const { query, calls } = await serveGraph(store());
    const source = `query ($id: ID!, $all: Boolean!) {
      __typename
      first: order(id: $id) { __typename ...Buyer products @include(if: $all) { title } }
      product(id: 2) { cost: price }
    }
    fragment Buyer on Order { user { name } buyer: user { id } }`;
    expect(await query(source, { id: 1, all: false })).toEqual({
      data: {
        __typename: 'Query',
        first: { __typename: 'Order', user: { name: 'Ada' }, buyer: { id: 1 } },
        product: { cost: 4 },
      },
    });
    expect(calls()).toEqual([
      'orders /orders/1',
      'users /users/1',
      'reviews /users/1',
      'products /products/2',
    ]);
    expect((await query(source, { id: 1, all: true })).data.first.products).toHaveLength(2);
  });

  it("gives a list relation its operation's parameters, but never its key", async () => {
    const { query, calls } = await serveGraph(store());
    const { data } = await query('{ user(id: 1) { orders(status: "open", limit: 5) { id } } }');
    expect(data.user.orders).toEqual([{ id: 2 }]);
    expect(calls()).toContain('orders /orders?user_id=1&limit=5&status=open');
    expect((await query('{ user(id: 1) { orders(user_id: 2) { id } } }')).errors[0].message).toMatch(
      /Unknown argument/,
    );
    const twice = await query('{ user(id: 1) { a: orders(status: "open") { id } b: orders { id } } }');
    expect(twice.errors[0].message).toMatch(/different arguments.*aliases/);
    expect(calls()).toEqual([]);
  });

  it("lists the values that a relation's argument takes", async () => {
    const mocks = store();
    const { paths, components } = mocks.orders.document as ReturnType<typeof documentOf>;
    components.schemas['Status'] = { ...text, enum: ['open', 'paid'] };
    paths['/orders'].get.parameters[1] = inQuery('status', ref('Status'));
    const user = printType((await (await serveGraph(mocks)).schema()).getType('User')!);
    expect(user).toMatch(/One of `open`, `paid`\.\W+status: String/);
  });

  it('has a null and an error where a join fails, and no error where there is no key', async () => {
    const mocks = store();
    const { query } = await serveGraph(mocks);
    mocks.users.answers = { '/users/1': { id: 1, name: 'Ada' } };
    mocks.products.answers = { '/products/2': { id: 2, title: 'Flask' } };
    const result = await query('{ orders { buyer: user { name } products { title } } }');
    expect(result.data.orders.map(({ buyer }) => buyer?.name)).toEqual(['Ada', 'Ada', undefined, undefined]);
    expect(placesOf(result)).toEqual([
      'orders.0.products.0 404',
      'orders.3.buyer 404',
      'orders.3.products.1 404',
    ]);

    const stub = await query('{ user(id: 1) { reviews { body product { title } } } }');
    expect(stub.data.user.reviews).toEqual([{ body: 'Hot', product: null }]);
    expect(placesOf(stub)).toEqual(['user.reviews.0.product 404']);
  });

  it('says what the gateway has refused, and does not put it down to the service', async () => {
    const issuer = createIssuer();
    const auth = { jwt_checks: [issuer.check], rules: [{ includes: ['/users/**'], scopes: ['hr'] }] };
    const { query } = await serveGraph(store(), { auth });
    const asked = '{ user(id: 1) { name } order(id: 1) { user { name } } }';
    const { errors } = await query(asked, undefined, await issuer.bearer({}));
    expect(errors.slice(0, 2).map(({ message }) => message)).toEqual([
      'The gateway does not let you call GET /users/1.',
      'This could not be fetched: access to users was refused with 403.',
    ]);
  });

  it('names the fields of a service that is down, and keeps the others', async () => {
    const { query, services } = await serveGraph(store());
    await query('{ __typename }');
    await services.reviews.close();
    const result = await query('{ user(id: 1) { name karma } order(id: 9) { id } }');
    expect(result.data).toEqual({ user: { name: 'Ada', karma: null }, order: null });
    expect(placesOf(result)).toEqual(['user.karma 502', 'order 404']);
    expect(result.errors[1].extensions).toMatchObject({
      code: 'NOT_FOUND',
      response: { message: 'not here' },
    });
  });

  it("serves composites and the config's joins", async () => {
    const parts = { order: '/orders/{id}?include=products', buyer: '/users/{order.user_id}?fields=name' };
    const joins = [
      { includes: ['/orders/*'], from: 'user_id', into: 'payer', endpoint: 'users', get: '/users/{key}' },
    ];
    const { query, calls } = await serveGraph(store(), {
      aggregation: { composites: [{ path: '/receipts/{id}', parts }], joins },
    });
    expect(await query('{ receipt(id: 4) { order { products { title } } buyer { name } } }')).toEqual({
      data: {
        receipt: { order: { products: [{ title: 'Flask' }, { title: 'Kettle' }] }, buyer: { name: 'Bob' } },
      },
    });
    expect(placesOf(await query('{ receipt(id: 3) { buyer { name } } }'))).toEqual(['receipt.buyer 424']);
    calls();
    expect(await query('{ order(id: 1) { id } }')).toEqual({ data: { order: { id: 1 } } });
    expect(calls()).toEqual(['orders /orders/1']);
    expect((await query('{ order(id: 1) { payer { name } } }')).data.order.payer).toEqual({ name: 'Ada' });
  });

  it('keeps digits both ways, and the names that GraphQL lacks', async () => {
    const row = object({
      id: { type: 'integer', format: 'int64' },
      n: integer,
      price: { type: 'number' },
      '@type': text,
      'a.b': text,
      meta: {},
    });
    const parameters = [
      inQuery('id[$in]', listOf(integer)),
      inQuery('tags', listOf(text), { explode: false }),
      inQuery('where', object({ 'full-name': text }), { style: 'deepObject' }),
      inQuery('fields'),
    ];
    const sent =
      '[{"id":9007199254740993,"n":9007199254740995,"price":1.10,"@type":"x","a.b":"y","meta":{"k":[1e400]}}]';
    const { ask, calls } = await serveGraph({
      rows: { document: documentOf({ '/rows': get(listOf(row), { parameters }) }), answers: () => sent },
    });
    const query =
      'query ($n: Int) { rows(id_in: [9007199254740993, $n], tags: ["a,b", "c&d"], where: {full_name: "é"}, fields: "own") { id n price type a_b meta } }';
    const response = await ask('/_gateway/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: `{"query":${JSON.stringify(query)},"variables":{"n":9007199254740997}}`,
    });
    expect(response.text).toBe(`{"data":{"rows":${sent.replace('@type', 'type').replace('a.b', 'a_b')}}}`);
    expect(decodeURIComponent(calls()[0])).toBe(
      'rows /rows?id[$in]=9007199254740993&id[$in]=9007199254740997&tags=a,b,c&d&where[full-name]=é&fields=own',
    );
  });

  it('reports a value that its document does not allow, and keeps the rest', async () => {
    const { query } = await serveGraph({
      rows: {
        document: documentOf({ '/rows': get(listOf(object({ n: integer, s: text }))) }),
        answers: {
          '/rows': [
            { n: '5', s: 5 },
            { n: 'many', s: 'ok' },
          ],
        },
      },
    });
    const { data, errors } = await query('{ rows { n s } }');
    expect(data.rows).toEqual([
      { n: 5, s: '5' },
      { n: null, s: 'ok' },
    ]);
    expect(errors).toMatchObject([{ path: ['rows', 1, 'n'], extensions: { code: 'UNEXPECTED_VALUE' } }]);
  });

  it.each(['export', '..', '.', '', '../users/1'])(
    'does not let the key %j choose another path',
    async (id) => {
      const { query, calls } = await serveGraph(store());
      const result = await query('query ($id: ID!) { order(id: $id) { id } }', { id });
      expect(placesOf(result)).toEqual(['order 400']);
      expect(calls()).toEqual([]);
    },
  );
});

describe('a mutation', () => {
  it('sends its input, one write after the other, and joins the response', async () => {
    const mocks = store();
    mocks.orders.answers = () => ({ id: 5, status: 'new', user_id: 2 });
    const { query, services } = await serveGraph(mocks);
    const { data } = await query(
      `mutation { createOrder(input: {user_id: 2}) { id user { name } } updateOrder(id: 5, input: {status: null}) { status } deleteOrder(id: 5) }`,
      undefined,
      { 'x-http-method-override': 'PUT', 'if-match': '"1"' },
    );
    expect(data).toEqual({
      createOrder: { id: 5, user: { name: 'Bob' } },
      updateOrder: { status: 'new' },
      deleteOrder: true,
    });
    const writes = services.orders.calls.filter(({ method }) => method !== 'GET');
    expect(
      writes.map(({ method, url, headers, body }) => [method, url, headers['content-type'], String(body)]),
    ).toEqual([
      ['POST', '/orders', 'application/json', '{"user_id":2}'],
      ['PATCH', '/orders/5', 'application/json', '{"status":null}'],
      ['DELETE', '/orders/5', undefined, ''],
    ]);
    expect(
      writes.flatMap(({ headers }) => headers['x-http-method-override'] ?? headers['if-match'] ?? []),
    ).toEqual([]);
  });

  it('names the service that has turned it down', async () => {
    const { query } = await serveGraph(store());
    const { errors } = await query('mutation { updateOrder(id: 9, input: {}) { id } deleteOrder(id: 9) }');
    expect(errors.map(({ extensions }) => extensions)).toMatchObject(
      Array(2).fill({ service: 'orders', status: 404 }),
    );
  });

  it('completes a shared thing whose key is only in the path', async () => {
    const mocks = store();
    const user = { ...get(ref('User')), put: taking(object({ name: text }), ref('User')) };
    mocks.users.document = documentOf({ '/users/{id}': user }, { User: object({ name: text }) });
    mocks.users.answers = { 'PUT /users/1': { name: 'Eve' } };
    const { query } = await serveGraph(mocks);
    expect(await query('mutation { updateUser(id: 1, input: {name: "Eve"}) { name karma } }')).toEqual({
      data: { updateUser: { name: 'Eve', karma: 7 } },
    });
  });

  it('sends a form to a service that takes one', async () => {
    const schema = object({ name: text, tags: listOf(text), address: object({ city: text }) });
    const post = {
      ...taking({}, object({ id: text })),
      requestBody: { content: { 'application/x-www-form-urlencoded': { schema } } },
    };
    const { query, services } = await serveGraph({
      pay: { document: documentOf({ '/v1/customers': { post } }), answers: () => ({ id: 'c' }) },
    });
    await query(
      'mutation { createCustomer(input: {name: "A&B", tags: ["x", "y"], address: {city: "Rome"}}) { id } }',
    );
    expect(String(services.pay.calls.at(-1)!.body)).toBe('name=A%26B&tags=x&tags=y&address%5Bcity%5D=Rome');
  });

  it('needs a JSON post, and with a cookie its own origin', async () => {
    const auth = { basic_auth: [{ username: 'ada', password: 'a long password' }] };
    const { ask, post, calls, url } = await serveGraph(store(), { auth, cors: { origins: ['*'] } });
    const login = await ask('/_gateway/login', {
      method: 'POST',
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
      body: 'username=ada&password=a+long+password',
    });
    const cookie = login.headers['set-cookie']!.map((it) => it.split(';')[0]).join('; ');
    const query = 'mutation { deleteOrder(id: 1) }';
    const statuses = [
      await post(query),
      await ask(`/_gateway/graphql?query=${encodeURIComponent(query)}`, { headers: { cookie } }),
      await post(query, undefined, { cookie, 'content-type': 'text/plain' }),
      await post(query, undefined, { cookie, origin: 'https://other.example' }),
    ].map(({ status }) => status);
    expect(statuses).toEqual([401, 405, 415, 403]);
    expect(calls()).toEqual([]);
    expect((await post(query, undefined, { cookie, origin: url })).json()).toEqual({
      data: { deleteOrder: true },
    });
  });
});

describe('the face', () => {
  it('passes the audit of GraphQL over HTTP', async () => {
    const { url } = await serveGraph(store());
    const results = await auditServer({ url: `${url}/_gateway/graphql` });
    expect(results.length).toBeGreaterThan(50);
    expect(results.filter(({ status }) => status !== 'ok').map(({ name }) => name)).toEqual([]);
  });

  it('is off by default, and needs a document', async () => {
    const { post } = await serveGraph(store(), { aggregation: { graphql: false } });
    expect((await post('{ __typename }')).status).toBe(404);
    await expect(
      startRoute({ upstream: 'http://127.0.0.1:1', aggregation: { graphql: true } }),
    ).rejects.toThrow(/needs an endpoint with an openapi document/);
  });

  it('counts against rate_limit, and runs middleware', async () => {
    const { post, gateway } = await serveGraph(store(), { rate_limit: { requests: 2, per: '1m' } });
    gateway.use(async (ctx, next) => {
      await next();
      ctx.set('x-seen', ctx.path);
    });
    const ask = () => post('{ order(id: 1) { id } }');
    const responses = [await ask(), await ask(), await ask()];
    expect(responses.map(({ status }) => status)).toEqual([200, 200, 429]);
    expect(responses[0].headers['x-seen']).toBe('/_gateway/graphql');
    expect(responses[0].json()).toEqual({ data: { order: { id: 1 } } });
  });

  it('refuses a path that another route takes', async () => {
    const users = await service(({ url }) =>
      url === '/openapi.json'
        ? documentOf({ '/users/{id}': get(ref('User')) }, { User: object({ id: text }) })
        : { id: 'x' },
    );
    const { url } = await startGateway({
      routes: [
        {
          name: 'api',
          aggregation: { graphql: true },
          aggregate_endpoints: [{ identifier: 'users', url: users.url, openapi: '/openapi.json' }],
        },
        { name: 'other', path: '/users/root', upstream: (await service()).url },
      ],
    });
    const query = encodeURIComponent('{ a: user(id: "ada") { id } b: user(id: "root") { id } }');
    const result = (await send(`${url}/_gateway/graphql?query=${query}`)).json();
    expect(result.data).toEqual({ a: { id: 'x' }, b: null });
    expect(placesOf(result)).toEqual(['b 403']);
  });

  it('refuses too deep, wide or large a query, and a bad argument', async () => {
    const { query, calls } = await serveGraph(store(), {
      aggregation: { max_depth: 2, max_calls: 3, max_body: 1000 },
    });
    const messageOf = async (source: string) => (await query(source)).errors[0].message;
    const times = (count: number, field: string) =>
      Array.from({ length: count }, (_, at) => `a${at}: ${field}`).join(' ');
    expect(await messageOf('{ order(id: 1) { user { orders { user { id } } } } }')).toMatch(
      /more than 2 relations/,
    );
    expect(await messageOf(`{ ${times(51, 'orders { id }')} }`)).toMatch(/50 aliases/);
    expect(await messageOf('{ orders(limit: "ten") { id } }')).toBe('Int takes a whole number.');
    expect(calls()).toEqual([]);
    expect(await messageOf(`{ ${times(4, 'order(id: 1) { id }')} }`)).toMatch(/max_calls/);
    expect(calls()).toHaveLength(3);
    expect(await messageOf(`{ orders { ${times(40, 'status')} } }`)).toMatch(/larger than max_body/);
  });
});
