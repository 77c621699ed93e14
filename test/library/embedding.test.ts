import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { createServer } from 'node:http';
import express from 'express';
import Koa from 'koa';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createGateway } from '../../src/index.js';
import { documentOf, get, object, text } from '../federation/support.js';
import { send, sendRaw } from '../support/client.js';
import { freePort, listen, service, SESSION_KEY, startRoute } from '../support/servers.js';

async function embedded(upstream: string) {
  const gateway = await createGateway({
    server: { shutdown_timeout: '100ms' },
    logging: { level: 'fatal' },
    routes: [{ name: 'api', path: '/api', upstream }],
  });
  onTestFinished(() => gateway.close());
  return gateway;
}

describe('an embedded gateway', () => {
  it.each([
    ['no-store', 'no-store'],
    ['private, max-age=600', 'private, max-age=60'],
  ])("does not loosen the host's Cache-Control %s on a response that it builds", async (own, expected) => {
    const document = documentOf({ '/thing': get(object({ a: text, b: text })) });
    const things = await service(({ url }, response) => {
      response.setHeader('cache-control', 'public, max-age=60');
      return url === '/openapi.json' ? document : { a: '1', b: '2' };
    });
    const { gateway } = await startRoute({
      aggregation: { always: true, strategy: 'merge' },
      aggregate_endpoints: [{ identifier: 'things', url: things.url, openapi: '/openapi.json' }],
    });
    const handle = gateway.callback();
    const { url } = await listen(
      createServer((request, response) => handle(request, response.setHeader('cache-control', own))),
    );
    expect(await send(`${url}/thing?fields=a`)).toMatchObject({
      headers: { 'cache-control': expected },
      text: '{"a":"1"}',
    });
  });

  it("ends a streamed response in its own async context, not in that of the connection's first user", async () => {
    const storage = new AsyncLocalStorage();
    const handle = (await embedded((await service(() => 'x'.repeat(300_000))).url)).callback();
    const seen: unknown[] = [];
    const { url } = await listen(
      createServer((request, response) => {
        response.on('finish', () => seen.push(storage.getStore()));
        storage.run(request.url, handle, request, response);
      }),
    );
    const paths = ['/api/1', '/api/2', '/api/3'];
    for (const path of paths) await send(url + path);
    await expect.poll(() => seen).toEqual(paths);
  });

  it("keeps each request in the host's own async context, when several arrive together", async () => {
    const storage = new AsyncLocalStorage();
    const gateway = await embedded((await service(() => 'ok')).url);
    const seen: unknown[] = [];
    gateway.use(async (ctx, next) => {
      const before = storage.getStore();
      await next();
      seen.push([ctx.url, before, storage.getStore()]);
    });
    const handle = gateway.callback();
    const { port } = await listen(
      createServer((request, response) => storage.run(request.url, handle, request, response)),
    );
    const paths = ['/api/1', '/api/2', '/api/3'];
    const requests = paths.map(
      (path, index) =>
        `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: ${index < 2 ? 'keep-alive' : 'close'}\r\n\r\n`,
    );
    await sendRaw(port, requests.join(''));
    expect(new Set(seen)).toEqual(new Set(paths.map((path) => [path, path, path])));
  });

  it.each([
    [
      'Express',
      (gateway) =>
        express()
          .use(gateway.callback())
          .use((_request, response) => response.send('host')),
    ],
    [
      'Koa',
      (gateway) =>
        new Koa()
          .use(gateway.middleware())
          .use((ctx) => (ctx.body = 'host'))
          .callback(),
    ],
  ])('in %s takes its routes and passes the rest on', async (_name, mount) => {
    const upstream = await service(({ body }) => `got ${String(body)}`);
    const { url } = await listen(createServer(mount(await embedded(upstream.url))));
    expect([
      (await send(`${url}/api/x`, { method: 'POST', body: 'it' })).text,
      (await send(`${url}/other`)).text,
    ]).toEqual(['got it', 'host']);
  });

  it('below a path in Express carries the path of public_url', async () => {
    const upstream = await service(({ headers }) => headers['x-forwarded-prefix']);
    const gateway = await createGateway({
      server: { public_url: 'http://shop.test/gw', session_key: SESSION_KEY },
      logging: { level: 'fatal' },
      routes: [
        {
          name: 'api',
          path: '/api',
          upstream: upstream.url,
          auth: { basic_auth: { username: 'ada', password: 'pw' } },
        },
      ],
    });
    onTestFinished(() => gateway.close());
    const { url } = await listen(createServer(express().use('/gw', gateway.callback())));
    expect((await send(`${url}/gw/api/x`, { auth: 'ada:pw' })).text).toBe('/gw/api');
    expect((await send(`${url}/gw/api`, { auth: 'ada:pw' })).headers.location).toBe('/gw/api/');
    expect((await send(`${url}/gw/api/x`, { headers: { accept: 'text/html' } })).text).toContain(
      'action="/gw/api/_gateway/login?next=%2Fgw%2Fapi%2Fx"',
    );
  });

  it('does not stay listening when closed while it starts to', async () => {
    const listenAt = `127.0.0.1:${await freePort()}`;
    const gateway = await createGateway({
      server: { listen: listenAt },
      logging: { level: 'fatal' },
      routes: [{ name: 'api', upstream: 'service:api' }],
    });
    await Promise.allSettled([gateway.listen(), gateway.close()]);
    await expect(send(`http://${listenAt}`)).rejects.toThrow('ECONNREFUSED');
  });

  it('fails, rather than send an empty body, behind a body parser', async () => {
    const upstream = await service();
    const { url } = await listen(
      createServer(
        express()
          .use(express.json())
          .use((await embedded(upstream.url)).callback()),
      ),
    );
    const { status } = await send(`${url}/api/x`, {
      method: 'POST',
      body: '{}',
      headers: { 'content-type': 'application/json' },
    });
    expect([status, upstream.calls]).toEqual([500, []]);
  });

  it('in node:http carries WebSockets, and close() ends them', async () => {
    const server = createServer();
    new WebSocketServer({ server }).on('connection', (socket) => socket.send('hello'));
    const upstream = await listen(server);
    const gateway = await embedded(upstream.url);
    const { url } = await listen(createServer(gateway.callback()).on('upgrade', gateway.upgrade));
    expect(String((await once(new WebSocket(`${url}/api/`), 'message'))[0])).toBe('hello');
    await gateway.close();
    await expect.poll(() => upstream.sockets.size).toBe(0);
  });
});

describe('a config from code', () => {
  it('fails with the messages of a file', async () => {
    await expect(
      createGateway({ routes: [{ name: 'a', upstream: 'http://a', timeuot: 1 } as never] }),
    ).rejects.toThrow('routes[0].timeuot: unknown key; the nearest known one is "timeout"');
  });

  it('is reloaded, unless it is bad or needs a restart to be safe', async () => {
    const [a, b] = [await service(() => 'a'), await service(() => 'b')];
    const { gateway, url, logText } = await startRoute({ upstream: a.url });
    await gateway.reload({
      server: { shutdown_timeout: '100ms' },
      routes: [{ name: 'site', upstream: b.url }],
    });
    await expect(gateway.reload({ routes: [] })).rejects.toThrow('routes: must hold a route');
    const onRedis = {
      server: { store: 'redis://unused.invalid' },
      routes: [{ name: 'site', upstream: a.url }],
    };
    await expect(gateway.reload(onRedis)).rejects.toThrow('server.store: changes only with a restart');
    expect((await send(url)).text).toBe('b');
    expect(logText()).toContain('server.listen: changes only with a restart');
  });
});
