import { describe, expect, it } from 'vitest';
import { send, sendRaw } from '../support/client.js';
import { freePort, service, startGateway, startRoute } from '../support/servers.js';

describe('what the upstream gets', () => {
  it.each([
    '/api/vhosts/%2F/permissions',
    '/a//b/',
    '//a',
    '/caf%E9?b=2&a=%E9&b=1&&x',
    '/a;v=1/.hidden?',
    '/%zz/100%',
  ])('is %s, byte for byte', async (target) => {
    const upstream = await service();
    const { url } = await startRoute({ upstream: upstream.url });
    await send(url + target);
    expect(upstream.calls.map((call) => call.url)).toEqual([target]);
  });

  it("has the URL's base path, query and credentials, and not the route's path", async () => {
    const upstream = await service();
    const { url } = await startRoute({
      path: '/app',
      upstream: `http://me:p%40ss@127.0.0.1:${upstream.port}/base/?key=1`,
    });
    await send(`${url}/app/x/../y?z=%20&k%65y=2`);
    expect(upstream.calls[0].url).toBe('/base/y?z=%20&key=1');
    expect(upstream.calls[0].headers.authorization).toBe(`Basic ${btoa('me:p@ss')}`);
  });

  it('has the forwarding headers, and none that the client made up', async () => {
    const upstream = await service();
    const { url, port } = await startRoute({ path: '/app', upstream: upstream.url });
    const forged = [
      'X-Aggregator-Username',
      'X_Aggregator_Scopes',
      'x.aggregator_username',
      'X_Forwarded_For',
      'Forwarded',
      'X-Forwarded-For',
      'X-Forwarded-User',
      'X-Real-IP',
      'X-Forwarded-Port',
      'X-Hop',
      'Proxy-Authorization',
    ];
    await send(`${url}/app/`, {
      headers: {
        ...Object.fromEntries(forged.map((name) => [name, 'forged'])),
        connection: 'x-hop, x-forwarded-host',
        cookie: 'site=1',
        'x-own': 'kept',
      },
    });
    expect(upstream.calls[0].headers).toEqual({
      host: `127.0.0.1:${upstream.port}`,
      connection: 'keep-alive',
      cookie: 'site=1',
      'x-own': 'kept',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': `127.0.0.1:${port}`,
      'x-forwarded-proto': 'http',
      'x-forwarded-port': String(port),
      'x-forwarded-prefix': '/app',
      'x-real-ip': '127.0.0.1',
      'x-request-id': expect.stringMatching(/^[\da-f-]{36}$/),
      via: expect.stringMatching(/^1\.1 meldgate-\w+$/),
    });
  });

  it('believes X-Forwarded-* from a trusted proxy', async () => {
    const upstream = await service();
    const { url, logs } = await startRoute(
      { upstream: upstream.url },
      { trusted_proxies: ['127.0.0.0/8', '::1'] },
    );
    await send(url, {
      headers: {
        'x-forwarded-for': '192.0.2.1, 192.0.2.2, 127.0.0.9',
        'x-forwarded-proto': 'https',
        'x-forwarded-host': 'app.test',
        'x-forwarded-prefix': '/outer',
      },
    });
    expect(upstream.calls[0].headers).toMatchObject({
      'x-forwarded-for': '192.0.2.1, 192.0.2.2, 127.0.0.9, 127.0.0.1',
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'app.test',
      'x-forwarded-prefix': '/outer',
    });
    await expect.poll(() => logs().find(({ msg }) => msg === 'request')?.ip).toBe('192.0.2.2');
  });

  it("takes the last of a trusted proxy's values, because the earlier ones may be the client's", async () => {
    const upstream = await service();
    const { url } = await startRoute(
      { upstream: upstream.url, preserve_host: true },
      { trusted_proxies: ['127.0.0.1'] },
    );
    const headers = {
      'x-forwarded-for': '192.0.2.1, 192.0.2.2',
      'x-forwarded-host': 'forged.test, app.test',
      'x-forwarded-proto': 'http, https',
      'x-forwarded-prefix': '/forged, /outer',
    };
    await send(url, { headers });
    expect(upstream.calls[0].headers).toMatchObject({
      host: 'app.test',
      'x-forwarded-host': 'app.test',
      'x-forwarded-port': '443',
      'x-forwarded-proto': 'https',
      'x-forwarded-prefix': '/outer',
      'x-real-ip': '192.0.2.2',
    });
    await send(url, { headers: { 'x-real-ip': '192.0.2.3', 'x-forwarded-port': '8443' } });
    expect(upstream.calls[1].headers).toMatchObject({ 'x-real-ip': '192.0.2.3', 'x-forwarded-port': '8443' });
  });

  it("keeps the client's host with preserve_host", async () => {
    const upstream = await service();
    const { url } = await startRoute({ upstream: upstream.url, preserve_host: true });
    await send(url, { headers: { host: 'shop.test' } });
    expect(upstream.calls[0].headers.host).toBe('shop.test');
  });

  it('is a plain request, body and all, when the client offers h2c', async () => {
    const upstream = await service();
    const { port } = await startRoute({ upstream: upstream.url });
    const offer =
      'POST /a HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 5\r\n\r\nhello';
    const answers = await sendRaw(port, offer.replace('Upgrade\r', 'Upgrade, close\r'));
    expect(answers).toMatch(/^HTTP\/1.1 200/);
    expect(upstream.calls[0].body.toString()).toBe('hello');
    expect(upstream.calls[0].headers.upgrade).toBeUndefined();
  });

  it('keeps the framing of a body when Connection names Content-Length', async () => {
    const upstream = await service();
    const { port } = await startRoute({ upstream: upstream.url });
    const inner = 'GET /second HTTP/1.1\r\nHost: x\r\n\r\n';
    await sendRaw(
      port,
      `GET / HTTP/1.1\r\nHost: x\r\nConnection: close, content-length\r\nContent-Length: ${inner.length}\r\n\r\n${inner}`,
    );
    expect(upstream.calls.map(({ url, body }) => [url, body.toString()])).toEqual([['/', inner]]);
  });
});

describe('what the client gets', () => {
  it("is the upstream's status and headers, less those of the hop", async () => {
    const upstream = await service((_seen, response) => {
      response
        .writeHead(418, {
          'set-cookie': ['a=1', 'b=2'],
          connection: 'x-hop',
          'x-hop': '1',
          'x-name': 'caf\xe9',
        })
        .end(Buffer.from('tea'));
    });
    const { url } = await startRoute({ upstream: upstream.url });
    const { status, headers, text } = await send(url);
    expect([status, text, headers['set-cookie'], headers['x-hop'], headers['x-name']]).toEqual([
      418,
      'tea',
      ['a=1', 'b=2'],
      undefined,
      'caf\xe9',
    ]);
  });

  it('has the length but no body for HEAD', async () => {
    const upstream = await service((_seen, response) =>
      response.writeHead(200, { 'content-length': 42 }).end(),
    );
    const { url } = await startRoute({ upstream: upstream.url });
    const { headers, text } = await send(url, { method: 'HEAD' });
    expect([headers['content-length'], text]).toEqual(['42', '']);
  });

  it.each([
    ['/abc', '', '/query', '/abc/query'],
    ['/abc', '', 'UPSTREAM/query?a=1#b', '/abc/query?a=1#b'],
    ['/abc', '', 'UPSTREAM', '/abc/'],
    ['/abc', '/base', '/base/query', '/abc/query'],
    ['/abc', '/base', '/basement', '/basement'],
    ['/', '/base', '/base?x', '/?x'],
    ['/abc', '', 'next', 'next'],
    ['/abc', '', 'https://other.test/x', 'https://other.test/x'],
    ['/abc', '', '//other.test/x', '//other.test/x'],
    ['/', '', 'UPSTREAM//other.test', 'GATEWAY//other.test'],
  ])('on route %s with base path "%s" has Location %s as %s', async (path, base, sent, mapped) => {
    const upstream = await service((_seen, response) =>
      response.writeHead(302, { location: sent.replace('UPSTREAM', upstream.url) }).end(),
    );
    const { url } = await startRoute({ path, upstream: upstream.url + base });
    const { status, headers } = await send(`${url}/abc/x`);
    expect([status, headers.location]).toEqual([302, mapped.replace('GATEWAY', url)]);
  });

  it("is sent from the route's bare path to its slash, once, with the query", async () => {
    const upstream = await service();
    const { url } = await startRoute({ path: '/app', upstream: upstream.url });
    const bare = await send(`${url}/app?a=1`);
    expect([bare.status, bare.headers.location]).toEqual([308, '/app/?a=1']);
    expect((await send(url + bare.headers.location)).status).toBe(200);
    await send(`${url}/app`, { method: 'POST' });
    expect(upstream.calls.map((call) => call.url)).toEqual(['/?a=1', '/']);
  });

  it('leaves the slash to an upstream that has a base path', async () => {
    const upstream = await service();
    const { url } = await startRoute({ path: '/app', upstream: `${upstream.url}/base` });
    await send(`${url}/app`);
    await send(`${url}/app/`);
    expect(upstream.calls.map((call) => call.url)).toEqual(['/base', '/base/']);
  });
});

describe("the gateway's own errors", () => {
  it('are 502 problem JSON without the address, which goes to the log', async () => {
    const port = await freePort();
    const { url, logText } = await startRoute({ upstream: `http://me:hunter2@127.0.0.1:${port}` });
    const { status, headers, json } = await send(url);
    expect([status, headers['content-type']]).toEqual([502, 'application/problem+json']);
    expect(json()).toEqual({
      type: 'about:blank',
      title: 'Bad Gateway',
      status: 502,
      detail: 'The service could not be reached.',
    });
    await expect.poll(logText).toContain(`ECONNREFUSED 127.0.0.1:${port}`);
    expect(logText()).not.toContain('hunter2');
  });

  it('are 504 when the headers are late, as a page for a browser', async () => {
    const upstream = await service(() => new Promise(() => {}));
    const { url } = await startRoute({ upstream: upstream.url, timeout: '100ms' });
    const { status, headers, text } = await send(url, { headers: { accept: 'text/html' } });
    expect([status, headers['content-type']]).toEqual([504, 'text/html; charset=utf-8']);
    expect(text).toContain('did not answer in time');
    await expect.poll(() => upstream.calls.length).toBe(1);
  });

  it('end a request loop in 508', async () => {
    const port = await freePort();
    const { url } = await startGateway({
      server: { listen: `127.0.0.1:${port}` },
      routes: [{ name: 'loop', upstream: `http://127.0.0.1:${port}` }],
    });
    expect((await send(url)).status).toBe(508);
  });
});
