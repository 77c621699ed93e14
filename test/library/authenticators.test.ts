import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { service, startGateway } from '../support/servers.js';

const securityScheme = { type: 'apiKey', in: 'header', name: 'X-Key' };

async function start(authenticate) {
  const { url: upstream, calls } = await service(({ url }) =>
    url === '/openapi.json' ? { paths: { '/x': { get: {} } } } : {},
  );
  const routes = [
    {
      name: 'api',
      upstream,
      aggregate_endpoints: { identifier: 'api', openapi: '/openapi.json' },
      auth: { authenticators: ['key'], rules: { includes: '/admin', scopes: 'admin' } },
    },
    {
      name: 'staff',
      path: '/staff',
      upstream,
      auth: { basic_auth: { username: 'ada', password: 'a long password' } },
    },
  ];
  const { url } = await startGateway(
    { routes },
    { authenticators: { key: { authenticate, securityScheme } } },
  );
  return { calls, get: (path, key = 'good') => send(url + path, { headers: { 'x-key': key } }) };
}

describe("an application's own authenticator", () => {
  const byKey = async (ctx) => (ctx.get('x-key') === 'good' ? { username: 'robot' } : undefined);

  it('admits its callers to the routes that name it, under their rules', async () => {
    const { get, calls } = await start(byKey);
    expect((await get('/x')).status).toBe(200);
    expect(calls.find(({ url }) => url === '/x')?.headers['x-aggregator-username']).toBe('robot');
    expect((await get('/x', 'bad')).status).toBe(401);
    expect((await get('/admin')).status).toBe(403);
    expect((await get('/staff/x')).status).toBe(401);
  });

  it('is in the merged document', async () => {
    const { components, paths } = (await (await start(byKey)).get('/_gateway/openapi.json')).json();
    expect(components.securitySchemes).toEqual({ gateway_key: securityScheme });
    expect(paths['/x'].get.security).toEqual([{ gateway_key: [] }]);
  });

  it.each([
    ['gives true', () => true],
    ['gives no name', () => ({ username: '' })],
    ['gives scopes as text', () => ({ username: 'a', scopes: 'admin' })],
    ['throws', () => Promise.reject(new Error('the database is down'))],
  ])('admits nobody when it %s', async (_fault, authenticate) => {
    expect((await (await start(authenticate)).get('/x')).status).toBe(500);
  });

  it('must exist when a route names it', async () => {
    const routes = [{ name: 'a', upstream: 'service:a', auth: { authenticators: ['key'] } }];
    await expect(startGateway({ routes })).rejects.toThrow('auth.authenticators[0]: is not among');
  });
});
