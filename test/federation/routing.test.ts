import { describe, expect, it } from 'vitest';
import { service } from '../support/servers.js';
import { answering, documentOf, federate, get, json, object, productsIn, shop, text } from './support.js';

const write = answering(object({ done: text }), { requestBody: json(object({ name: text })) });
const writers = () => ({
  a: {
    document: documentOf({
      '/things/{id}': { put: write, delete: write },
      '/things/{id}/logo.{format}': { get: { responses: { 200: { content: { 'image/png': {} } } } } },
    }),
    answers: () => '{ "from": "a" }',
  },
  b: {
    document: documentOf({ '/things/{id}': { delete: write }, '/things/mine': { put: write } }),
    answers: () => ({ b: 1 }),
  },
});

describe('who answers', () => {
  it('proxies a write to its one owner, byte for byte', async () => {
    const { ask, services } = await federate(writers());
    const answer = await ask('/things/1?fields=x&aggregator_strategy=merge', {
      method: 'PUT',
      body: '{ "name":1.0 }',
    });
    expect(answer.text).toBe('{ "from": "a" }');
    expect(services.a!.calls.at(-1)).toMatchObject({
      url: '/things/1?fields=x',
      body: Buffer.from('{ "name":1.0 }'),
    });
  });

  it('proxies an operation that is not JSON', async () => {
    const mocks = writers();
    mocks.a.answers = () => 'not json';
    const { ask } = await federate(mocks);
    expect((await ask('/things/1/logo.png')).text).toBe('not json');
  });

  it('prefers a fixed segment to a parameter, however it is escaped', async () => {
    const { ask, calls } = await federate(writers());
    await ask('/things/%6Dine', { method: 'PUT' });
    expect(calls()).toEqual(['b PUT /things/%6Dine']);
  });

  it('refuses a write that several declare, until one target is named', async () => {
    const { ask, calls } = await federate(writers());
    expect((await ask('/things/1', { method: 'DELETE' })).status).toBe(409);
    await ask('/things/1', { method: 'DELETE', headers: { 'x-aggregator-targets': 'b' } });
    expect(calls()).toEqual(['b DELETE /things/1']);
  });

  it('fans such a write out when its method is allowed', async () => {
    const { ask } = await federate(writers(), { allowed_methods: ['GET', 'DELETE'] });
    expect((await ask('/things/1', { method: 'DELETE' })).json()).toEqual({ from: 'a', b: 1 });
  });

  it('gives 404 for what nobody declares, and answers HEAD like GET', async () => {
    const { ask } = await federate(shop());
    expect((await ask('/nothing')).status).toBe(404);
    expect(await ask('/users/1', { method: 'POST' })).toMatchObject({
      status: 405,
      headers: { allow: 'GET, HEAD' },
    });
    expect((await ask('/users/1?aggregator_targets=products')).status).toBe(404);
    expect((await ask('/users/1', { method: 'HEAD' })).status).toBe(200);
  });

  it('leaves to the upstream what is undeclared, excluded or not asked for', async () => {
    const site = await service(() => 'site');
    const route = { upstream: site.url, excludes: ['/things/2'], aggregation: { always: false } };
    const { ask, calls } = await federate(writers(), route);
    const headers = { 'x-aggregator-mode': 'aggregate' };
    expect((await ask('/page', { headers })).text).toBe('site');
    expect((await ask('/things/2', { method: 'PUT', headers })).text).toBe('site');
    expect((await ask('/things/1', { method: 'PUT' })).text).toBe('site');
    await ask('/things/1', { method: 'PUT', headers });
    expect(calls()).toEqual(['a PUT /things/1']);
  });

  it('sends no other spelling of a declared path anywhere', async () => {
    const site = await service();
    const { ask, calls } = await federate(writers(), { upstream: site.url });
    for (const path of ['/Things/aB', '/things/aB/']) {
      expect(await ask(`${path}?q=1`, { method: 'DELETE' }), path).toMatchObject({
        status: 308,
        headers: { location: '/things/aB?q=1' },
      });
    }
    for (const path of ['//things/1', '/things;v=1/1', '/things%2F1']) {
      expect((await ask(path, { method: 'DELETE' })).status, path).toBe(404);
    }
    expect([...calls(), ...site.calls]).toEqual([]);
  });

  it('keeps a join_only service for joins, and out of the document', async () => {
    const mocks = shop(['1']);
    mocks.products.endpoint = { join_only: true };
    const { ask } = await federate(mocks);
    expect(productsIn(await ask('/users/1'))[0].name).toBe('Kettle');
    expect((await ask('/products/1')).status).toBe(404);
    expect(Object.keys((await ask('/_gateway/openapi.json')).json().paths)).toEqual(['/users/{user_id}']);
  });

  it('calls every target in the keyed strategy', async () => {
    const { ask } = await federate({
      a: { document: documentOf({ '/x': get(text) }), answers: () => [1] },
      b: writers().b,
    });
    expect((await ask('/x?aggregator_strategy=keyed')).json()).toEqual({ a: [1], b: { b: 1 } });
  });
});

describe('a join fetches only what the caller could have', () => {
  const basic_auth = [
    { username: 'guest', password: 'guest-password' },
    { username: 'staff', password: 'staff-password', scopes: ['staff'] },
  ];
  const as = (name: string, options = {}) => ({ auth: `${name}:${name}-password`, ...options });

  it('escapes a key as one segment, and makes no call for one that is a path', async () => {
    const { ask, calls } = await federate(shop(['a/b?c#d', '$&', '.', '..', '', '../users/1', 'a\0']));
    const answer = await ask('/users/1');
    expect(calls().slice(2)).toEqual(['products /products/%24%26', 'products /products/a%2Fb%3Fc%23d']);
    expect(answer.headers['x-aggregator-complete']).toBe('false');
  });

  it("holds the route's rules for each joined path", async () => {
    const auth = { basic_auth, rules: [{ includes: ['/products/2'], scopes: ['staff'] }] };
    const { ask, calls } = await federate(shop(['1', '2']), { auth });
    expect((await ask('/users/1', as('staff'))).headers['x-aggregator-complete']).toBe('true');
    calls();
    const answer = await ask('/users/1', as('guest'));
    expect(answer.headers['x-aggregator-failed']).toBe('products=403');
    expect(calls().slice(2)).toEqual(['products /products/1']);
  });

  it('does not reach a protected path from an open one', async () => {
    const { ask } = await federate(shop(['1']), { auth: { basic_auth, excludes: ['/users/**'] } });
    expect(productsIn(await ask('/users/1'))).toEqual([{ id: '1' }]);
    expect(productsIn(await ask('/users/1', as('guest')))[0].name).toBe('Kettle');
  });

  it("holds an endpoint's scopes, for joins and for writes", async () => {
    const mocks = { ...shop(['1']), a: { ...writers().a, endpoint: { scopes: ['staff'] } } };
    mocks.products.endpoint = { scopes: ['staff'] };
    const { ask, calls } = await federate(mocks, { auth: { basic_auth } });
    expect(productsIn(await ask('/users/1', as('guest')))).toEqual([{ id: '1' }]);
    expect((await ask('/things/1', as('guest', { method: 'PUT' }))).status).toBe(403);
    expect(calls()).toEqual(['users /users/1', 'reviews /users/1']);
    expect((await ask('/things/1', as('staff', { method: 'PUT' }))).status).toBe(200);
  });

  it('sends no OPTIONS that skipped the login to a service that demands scopes', async () => {
    const a = { document: documentOf({ '/x': { options: write } }), endpoint: { scopes: ['staff'] } };
    const { ask, calls } = await federate({ a }, { auth: { basic_auth }, options_passthrough: true });
    expect((await ask('/x', { method: 'OPTIONS' })).status).toBe(403);
    expect(calls()).toEqual([]);
  });

  it('keeps the documents and their page behind the login', async () => {
    const { ask } = await federate(shop(), { auth: { basic_auth } });
    for (const page of ['openapi.json', 'openapi/users.json', 'docs', 'docs/page.js']) {
      expect((await ask(`/_gateway/${page}`)).status, page).toBe(401);
      expect((await ask(`/_gateway/${page}`, as('guest'))).status, page).toBe(200);
    }
  });
});
