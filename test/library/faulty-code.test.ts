// Vitest fails the run at any uncaught error or rejection, which elsewhere would end the process.
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { aggregating } from '../aggregate/support.js';
import { open, send } from '../support/client.js';
import { listen, serve, service, startGateway, startRoute } from '../support/servers.js';

const fail = () => {
  throw new Error('inner detail');
};
const never = () => new Promise(() => {});

describe.each(['a handler', 'middleware', 'an error handler'])('%s', (kind) => {
  async function running(code) {
    const started = await startRoute({ upstream: kind === 'a handler' ? code : 'service:none' });
    if (kind === 'middleware') started.gateway.use(code);
    if (kind === 'an error handler') started.gateway.onError(502, code);
    return started;
  }

  it.each([
    ['sets a body that JSON cannot hold', (ctx) => (ctx.body = { count: 1n }), 'BigInt'],
    [
      'takes the response over and throws',
      (ctx) => {
        ctx.respond = false;
        fail();
      },
      'inner detail',
    ],
    ['throws with a bad header', (ctx) => ctx.throw(401, 'no', { headers: { why: 'a\nb' } }), 'failed'],
  ])('gives 500 and a log line when it %s', async (_fault, code, logged) => {
    const { url, logs } = await running(code);
    expect((await send(url)).status).toBe(500);
    await expect
      .poll(() => logs().flatMap(({ level, msg }) => (level === 'error' ? [msg] : [])))
      .toContainEqual(expect.stringContaining(logged));
  });

  it('gives no good answer when its stream fails before it is sent', async () => {
    const { url } = await running(async (ctx) => {
      ctx.body = new PassThrough();
      ctx.body.destroy(new Error('inner detail'));
      await setImmediate();
    });
    expect(await send(url).then(({ status }) => status >= 500, Boolean)).toBe(true);
  });
});

describe('middleware', () => {
  it('that forgets to await next still gives the answer, or the error', async () => {
    const { gateway, url, ask } = await aggregating({ a: 1 });
    gateway.use((_ctx, next) => void next());
    gateway.use(async (ctx, next) => (ctx.path === '/bad' ? fail() : await next()));
    expect([(await send(url)).text, (await ask('list')).text, (await send(`${url}/bad`)).status]).toEqual([
      'plain',
      '[1]',
      500,
    ]);
  });

  it('may catch an error, or answer without waiting for next', async () => {
    const { gateway, url } = await startRoute({
      upstream: (ctx) => (ctx.path === '/bad' ? fail() : never()),
    });
    gateway.use(async (ctx, next) => {
      if (ctx.path === '/bad') return next().catch(() => (ctx.status = 404));
      void next();
      return (ctx.body = 'accepted');
    });
    expect([(await send(`${url}/bad`)).status, (await send(url)).text]).toEqual([404, 'accepted']);
  });

  it('that replaces a compressed body does not pass it off as compressed', async () => {
    const upstream = await serve((_request, response) =>
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('x')),
    );
    const { gateway, url } = await startRoute({ upstream: upstream.url });
    const bodies = { '/text': 'new', '/json': { is: 'new' } };
    gateway.use(async (ctx, next) => {
      await next();
      ctx.body = bodies[ctx.path] ?? ctx.body;
    });
    const read = async (path) => (await fetch(url + path)).text();
    expect([await read('/text'), await read('/json'), await read('/')]).toEqual(['new', '{"is":"new"}', 'x']);
  });

  it('that pipes a body does not hang when the service breaks off', async () => {
    let answer: ServerResponse | undefined;
    const upstream = await serve((_request, response) => (answer = response).write('half'));
    const { gateway, url } = await startRoute({ upstream: upstream.url });
    gateway.use(async (ctx, next) => {
      await next();
      ctx.body = ctx.body.pipe(new PassThrough());
    });
    const response = await open(url);
    answer?.destroy();
    await expect(buffer(response)).rejects.toThrow('aborted');
  });

  it('that throws after an upgrade cuts the WebSocket, and writes no page into it', async () => {
    const server = createServer();
    const upstream = await listen(server);
    new WebSocketServer({ server }).on('connection', (socket) => socket.on('error', () => {}));
    const { gateway, url } = await startRoute({ upstream: upstream.url });
    gateway.use((_ctx, next) => next().then(fail));
    expect((await once(new WebSocket(url), 'close'))[0]).toBe(1006);
  });
});

describe('a call hook', () => {
  it('that never returns is held to the time-out', async () => {
    const { gateway, url, ask } = await aggregating(
      { a: 1 },
      { timeout: '50ms', aggregation: { timeout: '50ms' } },
    );
    gateway.onCall(never);
    expect([(await send(url)).status, (await ask()).status]).toEqual([504, 504]);
  });

  it("that sets a bad header gives 500, and leaves the service's circuit closed", async () => {
    const { gateway, url } = await startRoute({ upstream: (await service()).url });
    gateway.onCall((call, ctx) => (call.headers['x-for'] = ctx?.query.who));
    for (let round = 0; round < 20; round++) expect((await send(`${url}/?who=a%0Ab`)).status).toBe(500);
    expect((await send(`${url}/?who=a`)).status).toBe(200);
  });
});

it('a strategy that returns nothing gives null', async () => {
  const { url } = await startGateway(
    {
      routes: [
        {
          name: 'site',
          upstream: (ctx) => (ctx.body = 'one'),
          aggregate_endpoints: [{ identifier: 'site' }],
          aggregation: { always: true, strategy: 'nothing' },
        },
      ],
    },
    { strategies: { nothing: () => {} } },
  );
  expect(await send(url)).toMatchObject({ status: 200, text: 'null' });
});

it('an error page that cannot be sent ends its connection, and not the process', async () => {
  const { gateway, url, logText } = await startRoute({ path: '/site', upstream: (ctx) => (ctx.body = 'up') });
  gateway.onError(404, (ctx) => {
    ctx.res.setHeader = fail;
    fail();
  });
  await expect(send(`${url}/nowhere`, { headers: { accept: 'text/html' } })).rejects.toThrow(
    'socket hang up',
  );
  await expect.poll(logText).toContain('answering with 404 failed');
  expect((await send(`${url}/site/`)).text).toBe('up');
});

it('an error that replaces a held response keeps its CORS headers', async () => {
  const origin = 'https://app.example.test';
  const { gateway, url } = await startRoute({
    upstream: (ctx) => (ctx.body = 'up'),
    cors: { origins: [origin] },
  });
  gateway.use(async (_ctx, next) => {
    await next();
    fail();
  });
  const { status, headers } = await send(url, { headers: { origin } });
  expect([status, headers['access-control-allow-origin']]).toEqual([500, origin]);
});
