import { expect, it, onTestFinished } from 'vitest';
import { identityOf } from '../../src/auth/identity.js';
import { CompiledConfig } from '../../src/compiled-config.js';
import { parseConfig } from '../../src/config/parse.js';
import { Cancellation } from '../../src/http/cancellation.js';
import type { Caller } from '../../src/http/exchange.js';
import { Scope } from '../../src/scope/scope.js';
import { assemble } from '../../src/server/assemble.js';
import { service } from '../support/servers.js';
import { airline, BOOKING_PARAMETERS } from './airline.js';
import { query, serveMock } from './support.js';

const SECRET = 'a secret for tests, long enough to pass';

/** A service with one kind of thing at `/NAME/{id}`, and a document that says so. */
function serviceOf(path: string, title: string, rows: Record<string, string>[]) {
  const properties = Object.fromEntries(Object.keys(rows[0]).map((name) => [name, { type: 'string' }]));
  const schema = { $ref: `#/components/schemas/${title}` };
  const get = {
    parameters: [{ name: 'id', in: 'path', required: true, schema: { type: 'string' } }],
    responses: { 200: { description: title, content: { 'application/json': { schema } } } },
  };
  const document = {
    openapi: '3.1.0',
    info: { title, version: '1' },
    paths: { [`${path}/{id}`]: { get } },
    components: { schemas: { [title]: { type: 'object', properties } } },
  };
  return service(({ url }) =>
    url === '/openapi.json' ? document : rows.find(({ id }) => url === `${path}/${id}`),
  );
}

/** Gives a function that reads the merged API for a user with these scopes. The gateway never listens. */
async function openEngine(route: object = {}) {
  const orders = await serviceOf('/orders', 'Order', [{ id: '7', user_id: 'ada' }]);
  const users = await serviceOf('/users', 'User', [{ id: 'ada', name: 'Ada' }]);
  const parts = { order: { get: '/orders/{id}' }, buyer: { get: '/users/{order.user_id}' } };
  const config = parseConfig({
    logging: { level: 'error' },
    routes: [
      {
        name: 'shop',
        auth: {
          jwt_checks: [{ secret: SECRET, alg: 'HS256', issuer: 'test' }],
          rules: [{ includes: ['/users/**'], scopes: ['hr'] }],
        },
        aggregation: { strategy: 'merge', composites: [{ path: '/receipts/{id}', parts }] },
        aggregate_endpoints: [
          { identifier: 'orders', url: orders.url, openapi: '/openapi.json' },
          { identifier: 'users', url: users.url, openapi: '/openapi.json' },
        ],
        ...route,
      },
    ],
  });
  const { lifecycle, runtime } = await assemble({ ...config, settings: { ...config.settings, routes: [] } });
  const compiled = await CompiledConfig.compile(config.settings, runtime);
  onTestFinished(() => compiled.retire().then(() => lifecycle.close()));
  const [shop] = compiled.routes;

  return async (scopes: string[], path: string, search = '', rest = {}) => {
    const ip = '127.0.0.1';
    const caller: Caller = {
      id: 'one',
      client: {
        ip,
        host: 'shop.test',
        protocol: 'http',
        viaTrustedProxy: false,
        forwardedFor: ip,
        prefix: '',
      },
      host: { name: 'shop.test', port: '80' },
      headers: {},
      httpVersion: '1.1',
      prefix: '',
      via: shop.via,
      cancellation: new Cancellation(),
      identity: identityOf({ username: 'bob', scopes, claims: {} }),
    };
    const scope = new Scope(caller, shop);
    const result = await shop.engine!.read(
      { method: 'GET', prefix: '', path, isBare: false, search, ...rest },
      scope,
    );
    scope.end();
    return [
      result!.status,
      JSON.parse(String(result!.json ?? result!.bytes)),
      result!.headers!['X-Aggregator-Failed'],
    ];
  };
}

const ORDER = { id: '7', user_id: 'ada' };
const ADA = { id: 'ada', name: 'Ada' };

it('reads a join and a composite by a function call, with no socket or Koa context for the client', async () => {
  const read = await openEngine();
  expect(await read(['hr'], '/orders/7', '?include=user')).toEqual([200, { ...ORDER, user: ADA }, undefined]);
  expect(await read(['hr'], '/receipts/7')).toEqual([200, { order: ORDER, buyer: ADA }, undefined]);
});

it('judges each call of such a read, though no stage has seen the request', async () => {
  const read = await openEngine();
  const [status, order, failed] = await read([], '/orders/7', '?include=user');
  expect([status, order.user?.name, failed]).toEqual([200, undefined, 'users=403']);
  expect(await read([], '/receipts/7')).toEqual([200, { order: ORDER, buyer: null }, 'buyer=403']);
  await expect(read([], '/users/ada')).rejects.toMatchObject({ status: 403 });
});

it("takes a relation's parameters by name, under the rules that hold for a query", async () => {
  const mocks = Object.entries(airline([...BOOKING_PARAMETERS, query('sort')]));
  const read = await openEngine({
    aggregation: { strategy: 'merge', private_fields: { 'Booking.status': { scopes: ['hr'] } } },
    aggregate_endpoints: await Promise.all(
      mocks.map(async ([identifier, mock]) => ({
        identifier,
        url: (await serveMock(mock)).url,
        openapi: 'auto',
      })),
    ),
  });
  const ask = (scopes: string[], name: string, value: string, relation = 'bookings') =>
    read(scopes, '/flights', '?include=bookings&fields=bookings.id', {
      relationParameters: [{ relation, name, values: [value] }],
    });
  const [, { data }] = await ask(['hr'], 'status', 'open');
  expect(data[0].bookings.data).toEqual([{ id: 3 }, { id: 7 }, { id: 11 }, { id: 15 }]);
  await expect(ask([], 'status', 'open')).rejects.toThrow('No parameter may name status');
  await expect(ask([], 'sort', '-status')).rejects.toThrow('No parameter may name status');
  await expect(read([], '/flights', '?include=bookings&bookings.sort=status')).rejects.toThrow(
    'may name status',
  );
  await expect(ask([], 'other', '1')).rejects.toThrow('bookings.other is not allowed');
  await expect(ask([], '$limit', '1', 'aircraft')).rejects.toThrow('no included relation');
});
