import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { send } from '../support/client.js';
import { freePort, listen, startRoute } from '../support/servers.js';

const UPGRADE = { headers: { connection: 'upgrade', upgrade: 'websocket' } };

async function echoService() {
  const server = createServer();
  const seen = [];
  new WebSocketServer({ server }).on('connection', (socket, request) => {
    seen.push(request);
    socket.on('message', (message) => socket.send(message));
  });
  return { ...(await listen(server)), seen };
}

async function onUpgrade(handler) {
  return listen(createServer().on('upgrade', (_request, socket) => handler(socket.on('error', () => {}))));
}

describe('a WebSocket', () => {
  it('passes routing and auth, keeps its path, and carries messages both ways', async () => {
    const upstream = await echoService();
    const auth = { basic_auth: { username: 'ada', password: 'pw' } };
    const { url } = await startRoute({ path: '/app', upstream: `${upstream.url}/base`, auth });
    expect((await send(`${url}/app/live`, UPGRADE)).status).toBe(401);
    const socket = new WebSocket(`${url}/app/a//b%2F?x=1`, {
      auth: 'ada:pw',
      headers: { 'x-aggregator-scopes': 'admin' },
    });
    await once(socket, 'open');
    socket.send('hello');
    expect(String((await once(socket, 'message'))[0])).toBe('hello');
    expect(
      upstream.seen.map(({ url: target, headers }) => [target, headers['x-aggregator-username']]),
    ).toEqual([['/base/a//b%2F?x=1', 'ada']]);
    expect(upstream.seen[0].headers['x-aggregator-scopes'] ?? '').toBe('');
    socket.terminate();
    await expect.poll(() => upstream.sockets.size).toBe(0);
  });

  it('closes when the upstream is reset', async () => {
    const upstream = await echoService();
    const { url } = await startRoute({ upstream: upstream.url });
    const socket = new WebSocket(url);
    await once(socket, 'open');
    for (const connection of upstream.sockets) connection.resetAndDestroy();
    expect((await once(socket, 'close'))[0]).toBe(1006);
  });

  it('shows the 403 of an upstream that refuses and then resets', async () => {
    const upstream = await onUpgrade((socket) => {
      socket.write('HTTP/1.1 403 Forbidden\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n');
      setTimeout(() => socket.resetAndDestroy(), 50);
    });
    const { url } = await startRoute({ upstream: upstream.url });
    const { status, text } = await send(url, UPGRADE);
    expect([status, text, (await send(`${url}/_gateway/healthz`)).status]).toEqual([403, 'no', 200]);
  });

  it('gets 502 from a dead upstream and 504 from a silent one', async () => {
    const silent = await onUpgrade(() => {});
    const dead = await startRoute({ upstream: `http://127.0.0.1:${await freePort()}` });
    const slow = await startRoute({ upstream: silent.url, timeout: '100ms' });
    expect([(await send(dead.url, UPGRADE)).status, (await send(slow.url, UPGRADE)).status]).toEqual([
      502, 504,
    ]);
  });

  it('frees the upstream connection when the client leaves before the handshake', async () => {
    const upstream = await onUpgrade((socket) => socket.resume().on('end', () => socket.destroy()));
    const { url } = await startRoute({ upstream: upstream.url });
    const socket = new WebSocket(url).on('error', () => {});
    await expect.poll(() => upstream.sockets.size).toBe(1);
    socket.terminate();
    await expect.poll(() => upstream.sockets.size).toBe(0);
  });

  it("is cut at the server's time-out when the client stops reading", async () => {
    const upstream = await echoService();
    const { gateway } = await startRoute({ upstream: upstream.url });
    const front = await listen(createServer().on('upgrade', gateway.upgrade).setTimeout(500));
    const socket = new WebSocket(front.url).on('error', () => {});
    await once(socket, 'open');
    socket.pause();
    socket.send(Buffer.alloc(16 * 2 ** 20));
    await expect.poll(() => front.sockets.size + upstream.sockets.size, { timeout: 20_000 }).toBe(0);
    socket.terminate();
  });

  it('ends its visit when the client has left before the call is made', async () => {
    const upstream = await echoService();
    const { url, gateway } = await startRoute({ upstream: upstream.url });
    const steps: string[] = [];
    gateway.use(async (ctx, next) => {
      await once(ctx.req.socket.destroy(), 'close');
      await next().finally(() => steps.push('ended'));
    });
    new WebSocket(url).on('error', () => {});
    await expect.poll(() => steps).toEqual(['ended']);
  });
});
