import { connect } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { MAX_WAITING } from '../../src/traffic/capacity.js';
import { send, sendRaw } from '../support/client.js';
import { describeWith } from '../support/needs.js';
import { startRedis } from '../support/redis.js';
import { service, startGateway, startRoute } from '../support/servers.js';

const auth = { basic_auth: ['ada', 'bob'].map((username) => ({ username, password: 'pw' })) };

async function statuses(...requests: [url: string, user?: string][]) {
  const seen = [];
  for (const [url, user] of requests) seen.push((await send(url, { auth: user && `${user}:pw` })).status);
  return seen;
}

describe('rate_limit', () => {
  it('counts by user, says when to come back, and then lets in again', async () => {
    const upstream = await service();
    const { url } = await startRoute({
      upstream: upstream.url,
      auth,
      rate_limit: { requests: 2, per: '2s' },
    });
    expect(await statuses([url, 'ada'], [url, 'ada'], [url, 'ada'], [url, 'bob'])).toEqual([
      200, 200, 429, 200,
    ]);
    expect((await send(url, { auth: 'ada:pw' })).headers['retry-after']).toMatch(/^[12]$/);
    await expect.poll(() => statuses([url, 'ada']), { timeout: 5000 }).toEqual([200]);
  });

  it('counts by address ahead of auth, whatever X-Forwarded-For claims', async () => {
    const upstream = await service();
    const { url } = await startRoute({
      upstream: upstream.url,
      auth,
      rate_limit: { requests: 2, per: '1h', by: 'ip' },
    });
    expect(await statuses([url], [url, 'ada'], [url, 'bob'])).toEqual([401, 200, 429]);
    expect((await send(url, { headers: { 'x-forwarded-for': '192.0.2.1' } })).status).toBe(429);
  });
});

describeWith(['redis'], 'rate_limit on Redis', () => {
  it('is shared by replicas, and holds per process while Redis is down', async () => {
    const [redis, upstream] = [await startRedis(), await service()];
    const start = () =>
      startRoute({ upstream: upstream.url, rate_limit: { requests: 2, per: '1h' } }, { store: redis.url });
    const [one, two] = [await start(), await start()];
    expect(await statuses([one.url], [two.url], [one.url], [two.url])).toEqual([200, 200, 429, 429]);
    await redis.stop();
    expect(await statuses([one.url], [one.url], [one.url])).toEqual([200, 200, 429]);
  });
});

describe('cors', () => {
  const cors = { origins: ['https://*.example.com'], credentials: true };
  const preflight = (origin) => ({
    method: 'OPTIONS',
    headers: {
      origin,
      'access-control-request-method': 'PUT',
      'access-control-request-headers': 'x-aggregator-mode',
    },
  });

  it('answers a preflight before auth, also on a route that takes no OPTIONS', async () => {
    const upstream = await service();
    const { url } = await startRoute({
      upstream: upstream.url,
      auth,
      cors,
      options_passthrough: false,
      methods: ['PUT'],
    });
    const { status, headers } = await send(url, preflight('https://app.example.com'));
    expect([status, upstream.calls]).toEqual([204, []]);
    expect(headers).toMatchObject({
      'access-control-allow-origin': 'https://app.example.com',
      'access-control-allow-credentials': 'true',
      'access-control-allow-methods': 'PUT',
      'access-control-allow-headers': 'x-aggregator-mode',
    });
  });

  it.each([
    'http://app.example.com',
    'https://app.example.com:8443',
    'https://app.example.com.other.test',
    'https://example.com',
    'null',
  ])("gives %s nothing, not even the upstream's own leave", async (origin) => {
    const upstream = await service((_seen, response) =>
      response.writeHead(200, { 'access-control-allow-origin': '*' }).end(),
    );
    const { url } = await startRoute({ upstream: upstream.url, cors });
    const { headers } = await send(url, { headers: { origin } });
    expect([
      (await send(url, preflight(origin))).status,
      headers['access-control-allow-origin'],
      headers.vary,
    ]).toEqual([403, undefined, 'Origin']);
  });

  it("lets a page read the gateway's errors", async () => {
    const { url } = await startRoute({ upstream: 'http://unused.invalid', auth, cors });
    const { status, headers } = await send(url, { headers: { origin: 'https://a.example.com' } });
    expect([status, headers['access-control-allow-origin']]).toEqual([401, 'https://a.example.com']);
  });
});

describe('limits', () => {
  it('refuse headers past 64 KB', async () => {
    const upstream = await service();
    const { port, url } = await startRoute({ upstream: upstream.url });
    expect((await send(url, { headers: { 'x-big': 'x'.repeat(60_000) } })).status).toBe(200);
    expect(await sendRaw(port, `GET / HTTP/1.1\r\nHost: x\r\nX-Big: ${'x'.repeat(65_536)}`)).toMatch(
      /^HTTP\/1.1 431/,
    );
  });

  it('answer 503 on a route that is full, and on that route alone, until it empties', async () => {
    const { url: upstream } = await service();
    const { gateway, url, port } = await startGateway({
      logging: { level: 'fatal' },
      routes: [
        { name: 'slow', path: '/slow', upstream },
        { name: 'other', upstream },
      ],
    });
    let waiting = 0;
    let release;
    const released = new Promise((resolve) => (release = resolve));
    gateway.use((ctx, next) => (ctx.path === '/slow/wait' ? (waiting++, released) : next()));
    const socket = connect(port, '127.0.0.1');
    onTestFinished(() => void socket.destroy());
    socket.write('GET /slow/wait HTTP/1.1\r\nHost: x\r\n\r\n'.repeat(MAX_WAITING));
    await expect.poll(() => waiting, { timeout: 15_000 }).toBe(MAX_WAITING);
    expect(await statuses([`${url}/slow/`], [url])).toEqual([503, 200]);
    release();
    await expect.poll(() => statuses([`${url}/slow/`])).toEqual([200]);
  });
});
