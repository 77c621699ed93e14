import { describe, expect, it } from 'vitest';
import { send, sendRaw } from '../support/client.js';
import { service, startGateway } from '../support/servers.js';

/** Each route's upstream has the route's name as its base path, so the answer tells which was picked. */
async function gatewayWith(routes) {
  const upstream = await service(({ url }) => url.split('/')[1]);
  const started = await startGateway({
    routes: routes.map((route) => ({ ...route, upstream: `${upstream.url}/${route.name}` })),
  });
  const pick = async (path, host = 'any.test', method = 'GET') => {
    const { status, text } = await send(started.url + path, { method, headers: { host } });
    return status === 200 ? text : status;
  };
  return { ...started, pick, upstream };
}

describe('picking a route', () => {
  it('prefers a named host, then the longest path, then file order', async () => {
    const { pick } = await gatewayWith([
      { name: 'root' },
      { name: 'foo', path: '/foo/' },
      { name: 'twin', path: '/foo' },
      { name: 'host', hosts: ['shop.test'] },
    ]);
    expect([
      await pick('/foo/x'),
      await pick('/foobar'),
      await pick('/foo/x', 'SHOP.test.:8080'),
      await pick('/foo/../x'),
    ]).toEqual(['foo', 'root', 'host', 'root']);
  });

  it('matches hosts by label, depth and port', async () => {
    const { pick } = await gatewayWith([
      { name: 'port', hosts: ['a.test:81', '[::1]', 'bücher.test'] },
      { name: 'label', hosts: '*.example.com' },
      { name: 'depth', hosts: '**.example.com' },
    ]);
    const hosts = [
      'a.example.com',
      'a.b.example.com',
      'example.com',
      'aexample.com',
      'a.test:81',
      'a.test',
      '[::1]:80',
      'xn--bcher-kva.test',
    ];
    expect(await Promise.all(hosts.map((host) => pick('/', host)))).toEqual([
      'label',
      'depth',
      404,
      404,
      'port',
      404,
      'port',
      'port',
    ]);
  });

  it.each(['*', '**'])('takes every host for %s alone, after those that are named', async (hosts) => {
    const { pick } = await gatewayWith([
      { name: 'any', hosts },
      { name: 'named', hosts: '*.shop.test' },
    ]);
    const asked = ['localhost', 'a.b.c.test:81', '[::1]', 'www.shop.test'];
    expect(await Promise.all(asked.map((host) => pick('/', host)))).toEqual(['any', 'any', 'any', 'named']);
  });

  it("matches globs below the route's path", async () => {
    const auth = { basic_auth: { username: 'a', password: 'b' }, includes: ['/admin/**'] };
    const { pick } = await gatewayWith([{ name: 'app', path: '/app', auth }]);
    expect([await pick('/app/admin/x'), await pick('/app/app/admin/x')]).toEqual([401, 'app']);
  });

  it("knows the rest of aggregadantur's host syntax", async () => {
    const { pick } = await gatewayWith([{ name: 'app', hosts: ['{www,app}.test', 'n[0-4][!x]?.test'] }]);
    const hosts = ['app.test', 'wwwapp.test', 'n1ab.test', 'n5ab.test', 'n1xb.test'];
    expect(await Promise.all(hosts.map((host) => pick('/', host)))).toEqual(['app', 404, 'app', 404, 404]);
  });

  it('answers 405 when only the method differs', async () => {
    const { pick, url } = await gatewayWith([
      { name: 'read', methods: ['GET'] },
      { name: 'write', methods: ['POST'] },
    ]);
    expect([await pick('/'), await pick('/', 'a', 'POST')]).toEqual(['read', 'write']);
    const { status, headers } = await send(url, { method: 'PUT' });
    expect([status, headers.allow]).toEqual([405, 'GET, HEAD, POST']);
  });

  it("lets no other spelling of a protected route's path into an open route", async () => {
    const auth = { basic_auth: { username: 'a', password: 'b' } };
    const { pick, upstream } = await gatewayWith([{ name: 'open' }, { name: 'admin', path: '/admin', auth }]);
    const disguises = ['/ADMIN/x', '//admin', '/%61dmin/', '/admin;a/x', '/admin%2fx', '/admin\\x'];
    expect(await Promise.all(disguises.map((path) => pick(path)))).toEqual(disguises.map(() => 400));
    expect([await pick('/x/../admin/'), upstream.calls.length, await pick('/administrator')]).toEqual([
      401,
      0,
      'open',
    ]);
  });

  it('takes the host of an absolute target, and refuses a doubtful one', async () => {
    const { port } = await gatewayWith([{ name: 'shop', hosts: 'shop.test' }]);
    const ask = (target, hosts) =>
      sendRaw(port, `GET ${target} HTTP/1.1\r\n${hosts}\r\nConnection: close\r\n\r\n`);
    expect(await ask('http://shop.test/x', 'Host: other.test')).toMatch(/^HTTP\/1.1 200/);
    expect(await ask('/', 'Host: shop.test\r\nHost: other.test')).toMatch(/^HTTP\/1.1 400/);
    expect(await ask('/', 'Host: other.test@shop.test')).toMatch(/^HTTP\/1.1 400/);
  });

  it('keeps _gateway to itself', async () => {
    const { url, upstream } = await gatewayWith([
      { name: 'app', path: '/app', auth: { basic_auth: { username: 'a', password: 'b' } } },
    ]);
    const statuses = [
      await send(`${url}/app/_gateway/healthz`),
      await send(`${url}/app/_gateway/nope`),
      await send(`${url}/app/_gateway/healthz`, { method: 'PUT' }),
    ];
    expect([statuses.map(({ status }) => status), upstream.calls]).toEqual([[200, 404, 405], []]);
  });
});
