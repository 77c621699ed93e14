import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { defineOperation, defineService } from '../../src/index.js';
import { problemsIn } from '../openapi/support/validate.js';
import { send } from '../support/client.js';
import { service, startRoute } from '../support/servers.js';

const Product = z.object({ id: z.string(), name: z.string() }).meta({ id: 'Product' });
const Tree = z.object({
  get children() {
    return z.array(Tree);
  },
});
const ok = (schema) => ({ 200: { description: 'OK', schema } });
const echo = (spec) =>
  defineOperation({ responses: ok({}), ...spec }, ({ headers: _headers, ...body }) => ({
    status: 200,
    body,
  }));
const getProduct = defineOperation(
  { method: 'GET', path: '/products/{id}', responses: ok(Product) },
  ({ params }) => ({
    status: 200,
    body: { id: params.id, name: 'Lamp' },
  }),
);
const shop = defineService({
  maxBodyBytes: 100,
  operations: [
    getProduct,
    echo({ method: 'GET', path: '/products/new' }),
    echo({
      method: 'PUT',
      path: '/größen/{size-id}:set',
      params: z.object({ 'size-id': z.coerce.number() }),
      query: z.object({ tag: z.array(z.string()).default([]) }),
      headers: z.object({ 'x-version': z.literal('1').optional() }),
      body: Tree,
    }),
    echo({
      method: 'POST',
      path: '/notes',
      body: { $ref: '#/$defs/Note', $defs: { Note: { type: 'object' } } },
    }),
  ],
});
const SIZES = '/gr%C3%B6%C3%9Fen';
const json = { 'content-type': 'application/json' };
const pathsAt = async (url) => Object.keys((await send(`${url}/_gateway/openapi.json`)).json().paths ?? {});

describe('a handler that documents itself', () => {
  it('gets its input parsed by zod, and as it came under JSON Schema', async () => {
    const { url } = await startRoute({ upstream: shop });
    const put = await send(`${url}${SIZES}/7:set?tag=a`, {
      method: 'PUT',
      headers: json,
      body: '{"children":[],"x":1}',
    });
    expect(put.json()).toEqual({ params: { 'size-id': 7 }, query: { tag: ['a'] }, body: { children: [] } });
    expect(
      (await send(`${url}/notes`, { method: 'POST', headers: json, body: '{"a":1}' })).json().body,
    ).toEqual({ a: 1 });
    expect((await send(`${url}/products/new`)).json()).toEqual({ params: {}, query: {} });
    expect((await send(`${url}/products/a%2Fb`)).json().id).toBe('a/b');
  });

  it.each([
    [
      400,
      /^params.size-id: .*; headers.x-version: .*; body.children: /,
      `${SIZES}/x:set`,
      '{}',
      { ...json, 'x-version': '2' },
    ],
    [400, /not valid JSON/, `${SIZES}/1:set`, '{', json],
    [400, /is needed/, `${SIZES}/1:set`, '', json],
    [413, /larger than 100 bytes/, `${SIZES}/1:set`, ' '.repeat(101), json],
    [415, /application\/json/, `${SIZES}/1:set`, '{}', { 'content-type': 'text/plain' }],
    [405, /takes POST/, '/notes', '', {}],
    [404, /No operation/, '/Notes', '', {}],
  ])('answers %i with %s', async (status, detail, path, body, headers) => {
    const { url } = await startRoute({ upstream: shop });
    const answer = await send(url + path, { method: 'PUT', body, headers });
    expect([answer.status, answer.json().detail]).toEqual([status, expect.stringMatching(detail)]);
  });

  it('publishes a valid document and a docs page, with no endpoints listed', async () => {
    const { url } = await startRoute({ upstream: shop });
    const document = (await send(`${url}/_gateway/openapi.json`)).json();
    expect(await problemsIn(document)).toEqual([]);
    expect(Object.keys(document.components.schemas)).toEqual(expect.arrayContaining(['Product', 'Note']));
    expect(document.paths['/größen/{size-id}:set'].put.parameters).toMatchObject([
      { name: 'size-id', in: 'path', required: true, schema: { type: 'number' } },
      { name: 'tag', in: 'query', required: false },
      { name: 'x-version', in: 'header', required: false },
    ]);
    expect((await send(`${url}/_gateway/docs`)).text).toContain('site</option>');
  });

  it("fills in a remote service's stubs", async () => {
    const schema = { type: 'object', properties: { product: { $ref: '#/components/schemas/Product' } } };
    const document = {
      paths: { '/cart': { get: { responses: { 200: { content: { 'application/json': { schema } } } } } } },
    };
    const carts = await service(({ url }) => (url === '/cart' ? { product: { id: '1' } } : document));
    const { url } = await startRoute({
      upstream: shop,
      aggregation: { always: true, strategy: 'merge' },
      aggregate_endpoints: [
        { identifier: 'site' },
        { identifier: 'carts', url: carts.url, openapi: '/openapi.json' },
      ],
    });
    expect((await send(`${url}/cart`)).json()).toEqual({ product: { id: '1', name: 'Lamp' } });
  });

  it('is published when registered later, after a reload, and until another takes its place', async () => {
    const { gateway, url } = await startRoute({ upstream: 'service:api.shop' });
    expect(await pathsAt(url)).toEqual([]);
    gateway.register('api', shop);
    expect(await pathsAt(url)).toContain('/notes');
    await gateway.reload({
      server: { shutdown_timeout: '100ms' },
      routes: [{ name: 'site', upstream: 'service:api.v2' }],
    });
    expect(await pathsAt(url)).toContain('/notes');
    gateway.register('api.v2', defineService({ operations: [getProduct] }));
    expect(await pathsAt(url)).toEqual(['/products/{id}']);
  });

  it('gives 500 and a log line when it returns no status', async () => {
    const operations = [defineOperation(getProduct.spec, () => undefined as never)];
    const { url, logText } = await startRoute({ upstream: defineService({ operations }) });
    expect((await send(`${url}/products/1`)).status).toBe(500);
    await expect.poll(logText).toContain('must return { status, body }');
  });

  it.each([
    ['operations[1].spec.bdy: unknown key', { bdy: Product }],
    ['must be a path such as', { path: 'x' }],
    ['GET /products/{id} is defined twice', { path: '/products/{id}' }],
    ['key is not in securitySchemes', { security: [{ key: [] }] }],
    ['unknown keyword: "minlength"', { body: { type: 'string', minlength: 1 } }],
    ['unknown keyword: "name"', { body: { name: z.string() } }],
    ['minLength value must be', { body: { minLength: {} } }],
    ['$async is not supported', { body: { $async: true } }],
    ['refers to another file', { body: { $ref: 'other.json' } }],
    [
      'must be a Standard Schema',
      {
        body: new (class OldSchema {
          parse = () => true;
        })(),
      },
    ],
    ['must be an object with properties', { query: z.string() }],
    ['Two different schemas are named Product', { responses: ok({ $defs: { Product: {} } }) }],
  ])('is refused when defined: %s', (message, spec) => {
    const operations = [getProduct, echo({ method: 'GET', path: '/x', ...spec })];
    expect(() => defineService({ operations })).toThrow(message);
  });
});
