import { describe, expect, it, vi } from 'vitest';
import { JsonRpcError, type JsonRpcExtensions } from '../../src/index.js';
import { startGateway } from '../support/servers.js';
import { call, labelled, post, request } from './services.js';

async function start(jsonrpc: JsonRpcExtensions, route = {}) {
  const { url: owner, calls } = await labelled('forwarded');
  const routes = [{ name: 'rpc', jsonrpc: { services: [{ url: owner, names: ['Math'] }] }, ...route }];
  return { ...(await startGateway({ routes }, { jsonrpc })), calls };
}

describe('the hook', () => {
  it('reads a call and lets it go on', async () => {
    const hook = vi.fn();
    const { url } = await start({ hook });
    expect((await call(url, 'Math.Add', [1])).result).toBe('forwarded');
    expect(hook.mock.calls).toEqual([[{ method: 'Math.Add', params: [1], id: 1 }, { route: 'rpc' }]]);
  });

  it('sees the HTTP request, which a copy of its context does not reveal', async () => {
    const { url } = await start({
      hook: (_call, { ctx }) => ctx.set('X-Seen', `${ctx.get('x-tenant')} ${ctx.search}`),
      methods: { Context: (_params, context) => context },
    });
    const answer = await post(`${url}/?v=2`, request('Context'), { 'x-tenant': 'acme' });
    expect([answer.headers['x-seen'], answer.json().result]).toEqual(['acme ?v=2', { route: 'rpc' }]);
  });

  it('rewrites a call before its owner is picked', async () => {
    const { url, calls } = await start({
      hook: async ({ params }) => ({ call: { method: 'Math.Add', params: { params: params! } } }),
    });
    expect((await call(url, 'add', [1])).result).toBe('forwarded');
    expect(JSON.parse(String(calls[0].body))).toEqual(request('Math.Add', { params: [1] }));
  });

  it('answers or refuses a call', async () => {
    const { url, calls } = await start({
      hook({ method }) {
        if (method === 'Math.Pi') return { result: 3 };
        throw new JsonRpcError(403, 'Not for you.', { method });
      },
    });
    expect((await call(url, 'Math.Pi')).result).toBe(3);
    expect((await call(url, 'Math.Add')).error).toEqual({
      code: 403,
      message: 'Not for you.',
      data: { method: 'Math.Add' },
    });
    expect(calls).toEqual([]);
  });
});

describe('local methods', () => {
  it('come before services, and keep digits', async () => {
    const { url } = await start({ methods: { 'Math.Echo': (params) => params, nothing: () => {} } });
    const answer = await post(
      url,
      '{"jsonrpc":"2.0","method":"Math.Echo","params":[9007199254740993],"id":1}',
    );
    expect(answer.text).toContain('"result":[9007199254740993]');
    expect(await call(url, 'nothing')).toEqual({ jsonrpc: '2.0', result: null, id: 1 });
    for (const method of ['constructor', '__proto__'])
      expect((await call(url, method)).error.code).toBe(-32_601);
  });

  it('give -32603 and a log line when they or the hook fail', async () => {
    const { url, logs } = await start({
      hook: ({ method }) => (method === 'hooked' ? Promise.reject(new Error('hook broke')) : undefined),
      methods: { broken: () => Promise.reject(new Error('method broke')), unwritable: () => 1n },
    });
    const answer = await post(
      url,
      ['hooked', 'broken', 'unwritable', 'Math.Add'].map((method) => request(method)),
    );
    expect(answer.json().map(({ result, error }) => result ?? error.code)).toEqual([
      -32_603,
      -32_603,
      -32_603,
      'forwarded',
    ]);
    expect(answer.text).not.toContain('broke');
    await vi.waitFor(() => expect(logs().filter(({ level }) => level === 'error')).toHaveLength(3));
  });
});

describe('behind a login', () => {
  it('hooks, methods and services learn who calls', async () => {
    const { url, calls } = await start(
      { methods: { whoami: (_params, { user }) => user?.username } },
      {
        auth: {
          basic_auth: [{ username: 'ada', password: 'secret', scopes: ['math'] }],
          excludes: ['/open/**'],
        },
      },
    );
    const headers = {
      authorization: `Basic ${btoa('ada:secret')}`,
      'x-aggregator-username': 'eve',
      cookie: 'a=b',
    };
    expect((await post(url, request('Math.Add'))).status).toBe(401);
    expect((await post(`${url}/open/x`, request('Math.Add'))).status).toBe(404);
    const answer = await post(url, [request('whoami'), request('Math.Add')], headers);
    expect(answer.json().map(({ result }) => result)).toEqual(['ada', 'forwarded']);
    expect(calls).toHaveLength(1);
    expect(calls[0].headers).toMatchObject({ 'x-aggregator-username': 'ada', 'x-aggregator-scopes': 'math' });
    expect(calls[0].headers.cookie).toBeUndefined();
  });
});
