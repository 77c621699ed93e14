import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request as requestHttp1, type ServerResponse } from 'node:http';
import { constants, type ClientHttp2Session, type OutgoingHttpHeaders } from 'node:http2';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, vi } from 'vitest';
import { createGateway } from '../../src/index.js';
import { ALICE, RIGHT, SOON, times } from '../auth/setup.js';
import { send, sendRaw } from '../support/client.js';
import { addHttp2Entrance } from '../support/http2.js';
import { serve, service, startRoute } from '../support/servers.js';
import { cert, connectHttp2, startSecure, TLS } from './support.js';

function start(session: ClientHttp2Session, headers: OutgoingHttpHeaders = {}, options = {}) {
  return session.request({ ':path': '/', ...headers }, options).on('error', () => {});
}

async function ask(session: ClientHttp2Session, headers: OutgoingHttpHeaders = {}, body?: Buffer | string) {
  const stream = start(session, headers, { endStream: body === undefined });
  if (body !== undefined) stream.end(body);
  const [received] = await once(stream, 'response');
  return { status: received[':status'], headers: received, bytes: await buffer(stream) };
}

/** A service that sends nothing by itself, and keeps its responses for the test to write to. */
async function silentService() {
  const responses: ServerResponse[] = [];
  const { url } = await serve((request, response) =>
    request.url === '/ping' ? response.end() : responses.push(response),
  );
  const waitFor = (count: number) => vi.waitFor(() => expect(responses.length).toBe(count), SOON);
  return { url, responses, waitFor };
}

describe('over TLS', () => {
  it('both versions are served on one port, with the same headers for the upstream', async () => {
    const upstream = await service();
    const { url, port, session } = await startSecure({ upstream: upstream.url, preserve_host: true });
    await ask(session, { cookie: ['a=1', 'b=2'] });
    await send(url, { ca: cert, headers: { cookie: 'a=1; b=2' } });
    const [second, first] = upstream.calls.map(({ headers }) => headers);
    expect(second).toEqual({
      ...first,
      via: expect.stringMatching(/^2\.0 /),
      'x-request-id': expect.any(String),
    });
    expect(second).toMatchObject({ host: `127.0.0.1:${port}`, 'x-forwarded-proto': 'https' });
  });

  it('large bodies of unknown length pass both ways', async () => {
    const upstream = await serve(
      (request, response) => void buffer(request).then((body) => response.end(body)),
    );
    const { session } = await startSecure({ upstream: upstream.url });
    const body = randomBytes(3 * 2 ** 20);
    expect((await ask(session, { ':method': 'POST' }, body)).bytes.equals(body)).toBe(true);
  });

  it('an empty body that has ended before the gateway reads it is passed on', async () => {
    const upstream = await service();
    const { session } = await startSecure({ upstream: upstream.url });
    expect((await ask(session, { ':method': 'POST' }, '')).status).toBe(200);
    expect(upstream.calls.map(({ method, body }) => [method, body.length])).toEqual([['POST', 0]]);
  });

  it('a header that a service repeats is sent, and each cookie stays apart', async () => {
    const upstream = await service((_seen, response) => {
      response
        .setHeader('x-content-type-options', ['nosniff', 'nosniff'])
        .setHeader('set-cookie', ['a=1', 'b=2']);
      return {};
    });
    const { headers } = await ask((await startSecure({ upstream: upstream.url })).session);
    expect(headers).toMatchObject({ 'x-content-type-options': 'nosniff', 'set-cookie': ['a=1', 'b=2'] });
  });

  it.each([
    [{ ':method': 'delete' }, 400],
    [{ ':authority': 'open.test', host: 'secret.test' }, 400],
    [{ ':authority': 'open.test:port' }, 400],
    [{ ':path': '/a/..%2fb' }, 400],
    [{ ':method': 'CONNECT', ':authority': 'open.test:443', ':path': undefined }, 501],
    [{ expect: 'more' }, 417],
  ])('%j gets %i', async (headers, status) => {
    const upstream = await service();
    const { session } = await startSecure({ upstream: upstream.url });
    expect([(await ask(session, headers)).status, upstream.calls.length]).toEqual([status, 0]);
  });
});

it('an HTTP/1.1 request that calls itself HTTP/2.0 is still held to the rules of framing', async () => {
  const { port } = await startRoute({ upstream: (await service()).url });
  const request = 'POST / HTTP/2.0\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n';
  expect(await sendRaw(port, request)).toMatch(/^HTTP\/1\.1 400/);
});

describe('a stream that the client resets', () => {
  it.each(['GET', 'HEAD'])(
    'ends the %s call, is logged once, and leaves the connection in use',
    async (method) => {
      const upstream = await silentService();
      const { session, logs } = await startSecure({ upstream: upstream.url });
      const stream = start(session, { ':method': method });
      await upstream.waitFor(1);
      stream.close(constants.NGHTTP2_CANCEL);
      await once(upstream.responses[0], 'close');
      await expect.poll(() => logs().filter(({ msg }) => msg === 'request')).toMatchObject([{ status: 499 }]);
      expect((await ask(session, { ':path': '/ping' })).status).toBe(200);
    },
  );

  it.each(['stream', 'connection'])('never passes half an upload for a whole one (%s)', async (part) => {
    const uploads: Promise<string>[] = [];
    const upstream = await serve((request) => uploads.push(text(request).catch(() => 'cut')));
    const { session } = await startSecure({ upstream: upstream.url });
    const stream = start(session, { ':method': 'PUT' });
    stream.write('half');
    await vi.waitFor(() => expect(uploads).toHaveLength(1), SOON);
    (part === 'stream' ? stream : session).destroy();
    expect(await uploads[0]).toBe('cut');
  });
});

describe('limits', () => {
  it('100 streams are open at once, and the next waits for one to end', async () => {
    const upstream = await silentService();
    const { session } = await startSecure({ upstream: upstream.url });
    const answers = times(101, () => ask(session));
    await upstream.waitFor(100);
    await new Promise((resolve) => session.ping(resolve));
    expect(upstream.responses).toHaveLength(100);
    for (const response of upstream.responses) response.end();
    await upstream.waitFor(101);
    upstream.responses[100].end();
    expect(await answers).toHaveLength(101);
  });

  it('a connection that resets more than 500 streams in 10 s is closed, and others are served', async () => {
    const { gateway, url, session } = await startSecure({ upstream: (await service()).url });
    let arrived = 0;
    gateway.use((ctx, next) => (ctx.path === '/wait' ? (arrived++, once(ctx.res, 'close')) : next()));
    const goaway = once(session, 'goaway');
    // The window must not run out on a slow machine.
    const clock = vi.spyOn(performance, 'now').mockReturnValue(1);
    for (let batch = 1; batch <= 11; batch++) {
      expect(session.closed || session.destroyed).toBe(false);
      const streams = Array.from({ length: 50 }, () => start(session, { ':path': '/wait' }));
      await vi.waitFor(() => expect(arrived).toBe(batch * 50), { ...SOON, interval: 5 });
      for (const stream of streams) stream.close(constants.NGHTTP2_CANCEL);
    }
    expect((await goaway)[0]).toBe(constants.NGHTTP2_ENHANCE_YOUR_CALM);
    clock.mockRestore();
    expect((await ask(await connectHttp2(url))).status).toBe(200);
  });

  it('headers may take 64 KB, in any number of cookies', async () => {
    const upstream = await service();
    const { session } = await startSecure({ upstream: upstream.url });
    const cookie = Array.from({ length: 300 }, (_item, index) => `c${index}=${'x'.repeat(100)}`);
    expect((await ask(session, { cookie })).status).toBe(200);
    await expect(ask(session, { 'x-a': 'x'.repeat(40_000), 'x-b': 'x'.repeat(40_000) })).rejects.toThrow(
      'ENHANCE_YOUR_CALM',
    );
    expect(upstream.calls).toHaveLength(1);
  });

  it('a client that stops reading loses that stream, a quiet stream stays, and an idle connection is closed', async () => {
    const upstream = await silentService();
    const gateway = await createGateway({
      logging: { level: 'fatal' },
      routes: [{ name: 'a', upstream: upstream.url }],
    });
    const port = await addHttp2Entrance('', gateway.callback(), 1500);
    const session = await connectHttp2(`http://127.0.0.1:${port}`);
    const quiet = ask(session);
    await upstream.waitFor(1);
    start(session).pause();
    await upstream.waitFor(2);
    upstream.responses[1].write(Buffer.alloc(2 ** 23));
    await once(upstream.responses[1], 'close');
    upstream.responses[0].end('late');
    expect(String((await quiet).bytes)).toBe('late');
    await once(session, 'goaway');
    await gateway.close();
  });
});

describe('a request under way', () => {
  it('ends on the old config after a reload, while the same connection gets the new one', async () => {
    const [old, next] = [await silentService(), await service(() => 'new')];
    const { gateway, session } = await startSecure({ upstream: old.url });
    const slow = ask(session);
    await old.waitFor(1);
    await gateway.reload({
      server: { ...TLS, listen: '127.0.0.1:0' },
      routes: [{ name: 'site', upstream: next.url }],
    });
    expect(String((await ask(session)).bytes)).toBe('new');
    old.responses[0].end('old');
    expect(String((await slow).bytes)).toBe('old');
  });

  it('is finished by a drain, which warns the client with GOAWAY', async () => {
    const upstream = await silentService();
    const { gateway, session } = await startSecure({ upstream: upstream.url }, { shutdown_timeout: '60s' });
    const slow = ask(session);
    await upstream.waitFor(1);
    const closed = gateway.close();
    await once(session, 'goaway');
    await sleep(1200);
    upstream.responses[0].end('whole');
    expect(String((await slow).bytes)).toBe('whole');
    await closed;
  });

  it('is cut, not ended, at shutdown_timeout', async () => {
    const upstream = await silentService();
    const { gateway, session } = await startSecure({ upstream: upstream.url });
    const stream = start(session).resume();
    await upstream.waitFor(1);
    upstream.responses[0].write('half');
    await once(stream, 'response');
    await Promise.all([gateway.close(), new Promise((resolve) => stream.on('close', resolve))]);
    expect(stream.rstCode).not.toBe(constants.NGHTTP2_NO_ERROR);
  });
});

describe.each([
  ['a stranger', {}, 401, false],
  ['a user', RIGHT, 200, true],
])('Expect: 100-continue from %s', (_name, credentials, status, mayUpload) => {
  const headers = {
    ...credentials,
    expect: '100-continue',
    'content-type': 'application/x-www-form-urlencoded',
  };
  const echo = async () => ({
    upstream: (await service(({ body }) => body)).url,
    auth: { basic_auth: [ALICE] },
  });

  it(`gets ${status} over HTTP/1.1`, async () => {
    const { url } = await startRoute(await echo());
    const request = requestHttp1(url, { method: 'POST', headers, agent: false });
    request.on('continue', () => request.end('a=1'));
    const [response] = await once(request, 'response');
    expect([response.statusCode, request.writableEnded, (await text(response)) === 'a=1']).toEqual([
      status,
      mayUpload,
      mayUpload,
    ]);
  });

  it(`gets ${status} over HTTP/2, and its stream is closed`, async () => {
    const stream = start((await startSecure(await echo())).session, { ':method': 'POST', ...headers });
    stream.on('continue', () => stream.end('a=1'));
    const [response] = await once(stream, 'response');
    expect([response[':status'], stream.writableEnded]).toEqual([status, mayUpload]);
    await once(stream.resume(), 'close');
  });
});
