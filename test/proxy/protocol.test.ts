import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, it } from 'vitest';
import { send, sendRaw } from '../support/client.js';
import { listen, serve, service, startRoute } from '../support/servers.js';

const UPGRADE = { headers: { connection: 'upgrade', upgrade: 'websocket' } };
const CLOSING = 'Host: a\r\nConnection: close\r\n';
const ONE_CHUNK = '\r\n\r\n1\r\na\r\n0\r\n\r\n';

/** A route whose upstream answers every request with these bytes. */
async function answering(bytes: string, route = {}) {
  const upstream = await listen(
    createServer((socket) => socket.on('error', () => {}).on('data', () => socket.write(bytes, 'latin1'))),
  );
  return startRoute({ upstream: upstream.url, ...route });
}

describe.each([
  ['a plain request', {}],
  ['a WebSocket that it refuses', UPGRADE],
])("the upstream's answer to %s", (_name, options) => {
  it.each(['\xe2\x82\xac', '\xc3\xa9', '\xe9'])('keeps the bytes of the file name %j', async (name) => {
    const value = `attachment; filename="${name}"`;
    const { url, gateway } = await answering(
      `HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Disposition: ${value}\r\n\r\nok`,
    );
    const expected = { headers: { 'content-disposition': value }, text: 'ok' };
    expect(await send(url, options)).toMatchObject(expected);
    gateway.use((_ctx, next) => next());
    expect(await send(url, options)).toMatchObject(expected);
  });

  it.each([204, 304])('ends with its headers as a %i that names a length', async (status) => {
    const { url } = await answering(`HTTP/1.1 ${status} X\r\nContent-Length: 50\r\nETag: "1"\r\n\r\n`);
    expect(await send(url, options)).toMatchObject({ status, headers: { etag: '"1"' }, text: '' });
  });

  it('may follow a 103', async () => {
    const { url } = await answering('HTTP/1.1 103 X\r\n\r\nHTTP/1.1 999 X\r\nContent-Length: 0\r\n\r\n');
    expect((await send(url, options)).status).toBe(process.env.TEST_HTTP2 && !options.headers ? 502 : 999);
  });

  it('has its Location mapped under the route', async () => {
    const { url } = await answering('HTTP/1.1 302 X\r\nContent-Length: 0\r\nLocation: /b\r\n\r\n', {
      path: '/app',
    });
    expect((await send(`${url}/app/a`, options)).headers.location).toBe('/app/b');
  });

  it.each([
    'HTTP/1.1 099 X\r\nContent-Length: 0\r\n\r\n',
    'HTTP/1.1 101 X\r\n\r\n',
    'HTTP/1.1 200 OK\r\nX-A: \x01\r\nContent-Length: 0\r\n\r\n',
    `HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked${ONE_CHUNK}`,
    `HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked${ONE_CHUNK}`,
  ])('is a 502 as %j', async (bytes) => {
    const { url } = await answering(bytes);
    expect((await send(url, options)).status).toBe(502);
  });
});

describe('a rare request', () => {
  it.each([
    [204, `OPTIONS * HTTP/1.1\r\n${CLOSING}\r\n`],
    [204, `OPTIONS / HTTP/1.1\r\n${CLOSING}Max-Forwards: 0\r\n\r\n`],
    [400, `GET * HTTP/1.1\r\n${CLOSING}\r\n`],
    [400, `POST / HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked${ONE_CHUNK}`],
    [501, `POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: gzip, chunked${ONE_CHUNK}`],
    [501, `TRACE / HTTP/1.1\r\n${CLOSING}\r\n`],
    [501, 'CONNECT localhost:1 HTTP/1.1\r\nHost: a\r\n\r\n'],
  ])('gets %i from the gateway itself as %j', async (status, bytes) => {
    const upstream = await service();
    const { port } = await startRoute({ upstream: upstream.url });
    expect([(await sendRaw(port, bytes)).split(' ')[1], upstream.calls]).toEqual([String(status), []]);
  });

  it('has Max-Forwards counted down for OPTIONS, and for TRACE where the route names it', async () => {
    const upstream = await service();
    const methods = ['OPTIONS', 'TRACE', 'GET'];
    const { url } = await startRoute({ upstream: upstream.url, methods });
    for (const method of methods) await send(url, { method, headers: { 'max-forwards': '1' } });
    expect(upstream.calls.map(({ headers }) => headers['max-forwards'])).toEqual(['0', '0', '1']);
  });

  it('is served plainly as HTTP/1.0, whatever upgrade it offers', async () => {
    const upstream = await service(() => 'ok');
    const { port } = await startRoute({ upstream: upstream.url });
    const answer = await sendRaw(port, 'GET / HTTP/1.0\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n');
    expect(answer).toMatch(/^HTTP\/1.1 200 .*\r\n\r\nok$/s);
    expect(upstream.calls[0].headers.upgrade).toBeUndefined();
  });

  it.each(['', 'Connection: upgrade\r\nUpgrade: h2c\r\n'])(
    'keeps a body whose length follows thousands of headers (%j)',
    async (offer) => {
      const upstream = await service();
      const { port } = await startRoute({ upstream: upstream.url });
      await sendRaw(
        port,
        `POST / HTTP/1.1\r\n${CLOSING}${offer}${'A: 1\r\n'.repeat(2500)}Content-Length: 2\r\n\r\nok`,
      );
      expect(upstream.calls.map(({ body }) => String(body))).toEqual(['ok']);
    },
  );

  it.each(['h2c', 'websocket'])(
    'loses its connection when it offers %s ahead of its turn',
    async (protocol) => {
      const upstream = await serve(() => {});
      const { port, logs } = await startRoute({ upstream: upstream.url });
      const socket = connect(port, '127.0.0.1');
      const request = 'GET / HTTP/1.1\r\nHost: a\r\n';
      socket.write(`${request}\r\n${request}Connection: upgrade\r\nUpgrade: ${protocol}\r\n\r\n`);
      await once(socket.resume(), 'close');
      await expect.poll(() => logs().flatMap(({ status }) => status ?? [])).toEqual([499]);
    },
  );

  it('keeps its query out of the log when its target is a whole URL', async () => {
    const upstream = await service();
    const { port, logText } = await startRoute({ upstream: upstream.url });
    await sendRaw(port, `GET http://a?key=x/hidden HTTP/1.1\r\n${CLOSING}\r\n`);
    await expect.poll(logText).toContain('"status":200');
    expect(logText()).not.toContain('hidden');
  });
});
