import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { buildSchema as buildFromSdl, printSchema, validateSchema } from 'graphql';
import { describe, expect, it, vi } from 'vitest';
import { loadRoute } from '../../../src/cli/openapi.js';
import { parseConfig } from '../../../src/config/parse.js';
import { generateSchema } from '../../../src/faces/graphql/merged/schema.js';
import { operationsIn } from '../../../src/openapi/operations.js';
import { publish } from '../../../src/publish/publish.js';
import {
  answering,
  documentOf,
  get,
  integer,
  listOf,
  object,
  query as inQuery,
  ref,
  serveMock,
  text,
} from '../../federation/support.js';
import { withContract } from '../../publish/support.js';
import { folderWith, run } from '../../support/command.js';
import { describeWith, locate } from '../../support/needs.js';
import { serveGraph, store, taking } from './support.js';

const routeFor = (openapi: string, url = 'http://127.0.0.1:1') => ({
  name: 'site',
  aggregation: { graphql: true, always: true, strategy: 'merge' },
  aggregate_endpoints: [{ identifier: 'api', url, openapi }],
});

/** Checks that the schema is valid, also as text, and that each operation has a field or a warning. */
async function schemaOfFile(file: string) {
  const [route] = parseConfig({ routes: [routeFor(`./${relative('.', file)}`)] }).settings.routes;
  const merged = await loadRoute(route);
  const document = publish(merged, route);
  const { schema, warnings } = await generateSchema(document, merged, route);
  expect(validateSchema(schema)).toEqual([]);
  const sdl = printSchema(schema);
  expect(validateSchema(buildFromSdl(sdl))).toEqual([]);
  const fields = [schema.getQueryType(), schema.getMutationType()].flatMap((type) =>
    Object.keys(type?.getFields() ?? {}),
  );
  const offered = fields.filter((name) => name !== '_empty');
  expect(offered.length + warnings.length).toBe(operationsIn(document).length);
  return { sdl, warnings, offered };
}

const schemaOf = (document: object) =>
  schemaOfFile(join(folderWith({ 'api.json': JSON.stringify(document) }), 'api.json'));

describe('the schema', () => {
  const thing = object({ id: text });

  it('names plain collections by their paths, and the rest by operationId', async () => {
    const { offered, warnings } = await schemaOf(
      documentOf({
        '/api/v1/order-items': { ...get(listOf(thing), { operationId: 'find' }), post: answering(thing) },
        '/api/v1/order-items/{id}': {
          ...get(thing),
          put: answering(thing, { operationId: 'replace' }),
          patch: answering(thing),
          delete: answering(thing),
        },
        '/api/v1/order-items/{id}/notes': get(listOf(thing)),
        '/api/v1/order-items/count': get(integer, { operationId: 'ItemController.count' }),
        '/api/v1/today': get(thing, { operationId: 'News' }),
        '/api/v1/news': get(listOf(thing)),
        '/api/v1/news/{id}': get(thing),
        '/api/v1/users': get(listOf(thing), { operationId: 'oldUsers' }),
        '/api/v2/users': get(listOf(thing), { operationId: 'newUsers' }),
        '/api/v1/logo': {
          get: { responses: { 200: { content: { 'image/png': {} } } } },
          put: { requestBody: { content: { 'multipart/form-data': {} } } },
        },
      }),
    );
    expect(offered.join(' ')).toBe(
      'News_2 itemControllerCount newUsers news newsList oldUsers orderItem orderItemNotes orderItems createOrderItem deleteOrderItem replace updateOrderItem',
    );
    expect(warnings).toEqual([
      expect.stringMatching(/GET \/api\/v1\/logo has no field.*image\/png/),
      expect.stringMatching(/PUT \/api\/v1\/logo has no field.*multipart/),
    ]);
  });

  it('is valid whatever the names and the circles', async () => {
    const odd = object({
      '': text,
      __v: text,
      _v: text,
      $: text,
      '@id': text,
      id: text,
      '+1': integer,
      '-1': integer,
      名: text,
      '9': text,
    });
    const loop = object(
      { next: ref('Query'), odd, any: { oneOf: [text, integer] }, grid: listOf(listOf(integer)) },
      { required: ['next'] },
    );
    const { sdl } = await schemaOf(
      documentOf(
        {
          '/a/{input}': { ...get(ref('Query')), post: taking(ref('Query'), ref('JSON')) },
          '/': get(ref('Nest')),
        },
        { Query: loop, JSON: object({ 'a b': ref('__x') }), __x: thing, Nest: listOf(ref('Nest')) },
      ),
    );
    for (const line of ['any: JSON', 'grid: [[Int]]', 'plus1: Int', 'id_2: String'])
      expect(sdl).toContain(line);
  });

  it('is printed by graphql dump', async () => {
    const { url } = await serveMock(store().orders);
    const cwd = folderWith({ 'config.yml': JSON.stringify({ routes: [routeFor('/openapi.json', url)] }) });
    const { code, stdout } = await run(['graphql', 'dump', '-c', 'config.yml'], { cwd });
    expect(code).toBe(0);
    expect(stdout).toContain('order(id: ID!): Order');
    expect(stdout).toContain('createOrder(input: CreateOrderInput!): Order');
  });

  it('follows the services, but not under a contract', async () => {
    const documentWith = (name: string, id: string, isLater: boolean) =>
      documentOf(
        {
          [`/users/{${id}}`]: get(ref(name)),
          '/orders': get(listOf(ref('Order')), {
            parameters: [
              inQuery('user_id'),
              inQuery('limit', integer),
              ...(isLater ? [inQuery('status')] : []),
            ],
          }),
          '/users/me': get(ref(name), { operationId: `current${name}` }),
          ...(isLater && { '/v2/orders': get(listOf(text)) }),
        },
        {
          [name]: object({ id: text, ...(isLater && { salary: integer }) }),
          Order: object({ id: text, status: text, user_id: text }),
        },
      );
    const mock = {
      document: documentWith('User', 'id', false),
      answers: { '/users/1': { id: '1' }, '/orders?user_id=1&limit=1': [{ id: 'o', user_id: '1' }] },
    };
    const { aggregation } = await withContract(routeFor('/openapi.json', (await serveMock(mock)).url));
    const often = { openapi_refresh: '100ms' };
    const bound = await serveGraph({ api: mock }, { aggregation: { ...aggregation, ...often } });
    const free = await serveGraph({ api: mock }, { aggregation: often });
    const before = await bound.sdl();
    expect(await free.sdl()).toContain('currentUser: User');

    mock.document = documentWith('UserDto', 'userId', true);
    await vi.waitFor(async () => expect(await free.sdl()).toContain('currentUserDto: UserDto'), 10_000);
    const later = await serveGraph({ api: mock }, { aggregation });
    expect(await later.sdl()).toBe(before);
    expect(await later.query('{ user(id: 1) { orders(limit: 1) { id } } }')).toEqual({
      data: { user: { orders: [{ id: 'o' }] } },
    });
  });
});

describe('the examples of @readme/oas-examples', () => {
  const folder = dirname(createRequire(import.meta.url).resolve('@readme/oas-examples/package.json'));
  const files = ['2.0', '3.0', '3.1'].flatMap((version) =>
    readdirSync(join(folder, version, 'json'))
      .filter((name) => name.endsWith('.json'))
      .map((name) => join(version, 'json', name)),
  );
  it.each(files)('%s gives a valid schema', async (file) => {
    expect((await schemaOfFile(join(folder, file))).sdl).toContain('type Query');
  });
});

describeWith(['env:GITHUB_OPENAPI'], "GitHub's REST description", () => {
  it('gives a valid schema', { timeout: 180_000 }, async () => {
    const { offered } = await schemaOfFile(locate('env:GITHUB_OPENAPI'));
    expect(offered).toContain('reposGet');
  });
});
