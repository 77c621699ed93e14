import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { startGateway } from '../support/servers.js';

it('tells middleware and handlers which named service was picked', async () => {
  const { gateway, url } = await startGateway({
    routes: [
      { name: 'shop', path: '/shop', upstream: 'service:api.shop.hello' },
      { name: 'other', path: '/other', upstream: 'service:other' },
      { name: 'plain', upstream: (ctx) => (ctx.body = ctx.state) },
    ],
  });
  const tell = (ctx) => (ctx.body = ctx.state.namedService);
  gateway.register('api.shop', tell).register('*', tell);
  const shop = { name: 'api.shop.hello', registeredAs: 'api.shop' };
  expect((await send(`${url}/shop`)).json()).toEqual(shop);

  const seen: unknown[] = [];
  gateway.use((ctx, next) => seen.push(ctx.state.namedService) && next());
  for (const path of ['/shop', '/other', '/']) await send(url + path);
  expect(seen).toEqual([shop, { name: 'other', registeredAs: '*' }, undefined]);
});
