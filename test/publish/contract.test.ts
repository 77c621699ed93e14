import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Validator } from '@seriousme/openapi-schema-validator';
import { describe, expect, it, vi } from 'vitest';
import { parseConfig } from '../../src/config/parse.js';
import { describeChange } from '../../src/model/contract.js';
import { buildSchema } from '../../src/model/schema.js';
import { mergeDocuments } from '../../src/openapi/merge.js';
import { compareContracts } from '../../src/publish/contract-changes.js';
import { contractOf } from '../../src/publish/contract.js';
import {
  answering,
  documentOf,
  federate,
  get,
  json,
  listOf,
  object,
  ref,
  serveMock,
  text,
  type Mock,
} from '../federation/support.js';
import { send } from '../support/client.js';
import { folderWith, run } from '../support/command.js';
import { describeWith, locate } from '../support/needs.js';
import { SESSION_KEY, startRoute } from '../support/servers.js';
import { withContract } from './support.js';

const query = (name: string, rest = {}) => ({ name, in: 'query', schema: text, ...rest });
const ORDER = { id: '1', userId: 'u', shopId: 's', extra: { any: 1 }, lines: { a: { sku: 'k' } } };

/** `isLater`: the team has added an operation, a method, a parameter, a relation and some properties. */
function shop(isLater = false): Mock {
  const later = (added: object) => (isLater ? added : {});
  const margin = later({ margin: text });
  const lines = { type: 'object', additionalProperties: object({ sku: text, ...margin }) };
  return {
    document: documentOf(
      {
        '/orders': { post: answering(ref('Order')) },
        '/orders/{id}': {
          ...get(ref('Order'), later({ parameters: [query('margin')] })),
          ...later({ delete: answering(ref('Order')) }),
        },
        '/users/{id}': get(ref('User')),
        ...later({ '/orders/export': get(ref('Order')), '/shops/{id}': get(ref('Shop')) }),
      },
      {
        Order: object({ id: text, userId: text, shopId: text, extra: { type: 'object' }, lines, ...margin }),
        User: object({ id: text, email: text, ...margin }),
        Shop: object({ id: text, name: text }),
      },
    ),
    answers: ({ pathname }) =>
      pathname.startsWith('/users')
        ? { id: 'u', email: 'e', margin: 'NEW' }
        : { ...ORDER, margin: 'NEW', lines: { a: { sku: 'k', margin: 'NEW' } } },
  };
}

async function contracted(mock = shop()) {
  const { url } = await serveMock(mock);
  return withContract({
    aggregate_endpoints: [{ identifier: 'shop', url, openapi: '/openapi.json' }],
    aggregation: { composites: [{ path: '/home/{id}', parts: { order: '/orders/{id}?include=user' } }] },
  });
}

describe('a route with a contract', () => {
  it('serves nothing that a service or the config has added', async () => {
    const mock = shop();
    const route = await contracted(mock);
    Object.assign(mock, shop(true));
    route.aggregation.composites.push({ path: '/later/{id}', parts: { order: '/orders/{id}' } });
    const { url } = await startRoute(route);
    const joined = { ...ORDER, user: { id: 'u', email: 'e' } };
    expect((await send(`${url}/orders/1`)).json()).toEqual(ORDER);
    expect((await send(`${url}/orders`, { method: 'POST' })).json()).toEqual(ORDER);
    expect((await send(`${url}/orders/1?include=user`)).json()).toEqual(joined);
    expect((await send(`${url}/home/1`)).json()).toEqual({ order: joined });
    for (const path of ['/shops/s', '/SHOPS/s', '/orders/export', '/later/1'])
      expect([path, (await send(url + path)).status]).toEqual([path, 404]);
    expect((await send(`${url}/orders/1`, { method: 'DELETE' })).status).toBe(404);
    for (const search of ['include=shop', 'fields=margin', 'fields=user.margin&include=user', 'margin=1'])
      expect([search, (await send(`${url}/orders/1?${search}`)).status]).toEqual([search, 400]);
    expect((await send(`${url}/orders/1?fields=typo`)).text).not.toContain('margin');
    for (const path of ['openapi.json', 'openapi/shop.json']) {
      const { text: document } = await send(`${url}/_gateway/${path}`);
      expect(document).toContain('/orders/{id}');
      expect(document).not.toMatch(/margin|export|later|"Shop"/);
    }
  });

  it('shows no field that became private after it was written', async () => {
    const route = await contracted();
    const aggregation = { ...route.aggregation, private_fields: { 'User.email': 'nobody' } };
    const { url } = await startRoute({ ...route, aggregation });
    expect((await send(`${url}/users/u`)).json()).toEqual({ id: 'u' });
    expect((await send(`${url}/_gateway/openapi.json`)).text).not.toContain('email');
  });

  it('opens a file of version 1', async () => {
    const route = await contracted();
    copyFileSync('test/publish/contract-v1.json', route.aggregation.contract);
    const { url } = await startRoute(route);
    expect((await send(`${url}/orders/1?include=user`)).json()).toEqual({
      ...ORDER,
      user: { id: 'u', email: 'e' },
    });
    expect((await send(`${url}/_gateway/status`)).text).toContain('Holds: 0 breaking');
  });

  it('opens a file that was saved as UTF-16', async () => {
    const route = await contracted();
    const file = route.aggregation.contract;
    writeFileSync(file, `\uFEFF${readFileSync(file, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le');
    const { url } = await startRoute(route);
    expect((await send(`${url}/orders/1`)).json()).toEqual(ORDER);
  });

  it('refuses a missing or damaged file, and a reload then keeps the running config', async () => {
    const route = await contracted();
    const file = route.aggregation.contract;
    const good = readFileSync(file, 'utf8');
    expect(await new Validator().validate(JSON.parse(good))).toEqual({ valid: true });
    const { url, gateway } = await startRoute(route);
    const server = { listen: '127.0.0.1:0', session_key: SESSION_KEY };
    const damaged = [
      [undefined, 'is missing'],
      ['', 'is empty'],
      [good.slice(0, 500), "can't be used"],
      ['{"openapi":"3.1.0","paths":{}}', 'x-meldgate-contract'],
      [
        good.replace('"version": 1,', '"version": 2,').replace('"version": 1\n', '"version": 2\n'),
        'newer Meldgate',
      ],
      [good.replaceAll('schemas/User', 'schemas/Lost'), 'which it lacks'],
    ] as const;
    for (const [content, reason] of damaged) {
      if (content === undefined) rmSync(file);
      else writeFileSync(file, content);
      await expect(gateway.reload({ server, routes: [route] })).rejects.toThrow(
        new RegExp(`${reason}.*meldgate contract update`, 's'),
      );
      expect((await send(`${url}/orders/1`)).json()).toEqual(ORDER);
    }
    const cwd = folderWith({ 'config.yml': JSON.stringify({ server, routes: [route] }) });
    expect(await run(['check'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('contract update'),
    });
  });
});

it('logs each operation and relation that a refresh loses, also without a contract', async () => {
  const mocks = { shop: shop(true) };
  const { ask, logs } = await federate(mocks, { aggregation: { openapi_refresh: '50ms' } });
  expect((await ask('/shops/s')).status).toBe(200);
  Object.assign(mocks.shop, shop());
  await vi.waitFor(() => {
    for (const what of ['the operation GET /shops/{id}', 'the relation Order.shop'])
      expect(logs()).toContainEqual(expect.objectContaining({ service: 'shop', msg: `${what} is lost` }));
  }, 10_000);
});

describe('the comparison', () => {
  const [route] = parseConfig({ routes: [{ name: 'a', upstream: 'http://127.0.0.1:1' }] }).settings.routes;
  const contractFor = (document: object) =>
    contractOf(
      buildSchema(mergeDocuments([{ identifier: 'shop', document: { openapi: '3.1.0', ...document } }])),
      route,
    );
  const reading = (value: object) => documentOf({ '/a': get(object({ value })) });
  const writing = (value: object) => documentOf({ '/a': { post: { requestBody: json(object({ value })) } } });
  const taking = (...parameters: object[]) => documentOf({ '/a': get(text, { parameters }) });
  const [integer, number, orNull] = [{ type: 'integer' }, { type: 'number' }, { type: ['string', 'null'] }];
  const map = (values: object) => ({ type: 'object', additionalProperties: values });
  const tree = (label: object) =>
    documentOf({ '/a': get(ref('Tree')) }, { Tree: object({ label, twigs: listOf(ref('Tree')) }) });

  it.for([
    ['a result that may now be null', reading(text), reading(orNull), true],
    ['a result that is never null now', reading(orNull), reading(text), false],
    ['a result with fractions', reading(integer), reading(number), true],
    ['a result that became a list', reading(text), reading(listOf(text)), true],
    [
      'a list that became a page',
      reading(listOf(object({ a: text }))),
      reading(object({ results: listOf(object({ a: text })) })),
      true,
    ],
    ["a map's values", reading(map(text)), reading(map(integer)), true],
    ['an object that became free-form', reading(object({ a: text })), reading({ type: 'object' }), true],
    ['a recursive schema', tree(text), tree(integer), true],
    ['an input that takes fractions now', writing(integer), writing(number), false],
    ['an input that no longer takes null', writing(orNull), writing(text), true],
    [
      'an input that lost a value',
      writing({ ...text, enum: ['a', 'b'] }),
      writing({ ...text, enum: ['a'] }),
      true,
    ],
    ['a new optional parameter', taking(), taking(query('a')), false],
    ['a new required parameter', taking(), taking(query('a', { required: true })), true],
    ["a parameter's type", taking(query('a')), taking(query('a', { schema: integer })), true],
    [
      "a service's own fields",
      reading(text),
      documentOf({ '/a': get(object({ value: text }), { parameters: [query('fields')] }) }),
      true,
    ],
  ] as const)('judges %s', ([, before, after, isBreaking]) => {
    const changes = compareContracts(contractFor(before), contractFor(after));
    expect(changes.map((it) => it.isBreaking)).toEqual([isBreaking]);
    expect(describeChange(changes[0])).toMatch(/^shop: /);
  });

  it('takes a renamed path parameter for the same', () => {
    const at = (name: string) => contractFor(documentOf({ [`/a/{${name}}`]: get(text) }));
    expect(compareContracts(at('id'), at('a_id'))).toEqual([]);
  });
});

describeWith(['env:GITHUB_OPENAPI'], "the contract of GitHub's REST description", () => {
  it('changes no byte when it is written again', { timeout: 240_000 }, async () => {
    const endpoint = {
      identifier: 'github',
      url: 'http://127.0.0.1:1',
      openapi: locate('env:GITHUB_OPENAPI'),
    };
    const route = {
      name: 'api',
      aggregate_endpoints: [endpoint],
      aggregation: { contract: 'contract.json' },
    };
    const cwd = folderWith({ 'config.yml': JSON.stringify({ routes: [route] }) });
    expect((await run(['contract', 'update'], { cwd })).code).toBe(0);
    const written = readFileSync(join(cwd, 'contract.json'));
    expect((await run(['contract', 'update'], { cwd })).stdout).toBe('contract.json is up to date.\n');
    expect(readFileSync(join(cwd, 'contract.json')).equals(written)).toBe(true);
  });
});
