import { once } from 'node:events';
import { createServer } from 'node:http';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { FrameCursor } from '../../src/respond/going-away.js';
import { ALICE, logIn, postForm } from '../auth/setup.js';
import { runs } from '../support/seed.js';
import { listen, startRoute } from '../support/servers.js';

function frameOf(length: number) {
  const header = Buffer.alloc(length < 126 ? 2 : length < 65_536 ? 4 : 10);
  header.set([0x82, { 2: length, 4: 126, 10: 127 }[header.length]!]);
  if (header.length > 2)
    header.writeUIntBE(length, Math.max(2, header.length - 4), Math.min(4, header.length - 2));
  return Buffer.concat([header, Buffer.alloc(length, 0x88)]);
}

/** A WebSocket through a gateway that would wait an hour for it. `raw` is the service's socket. */
async function openSocket() {
  const server = createServer();
  const accepted = once(
    new WebSocketServer({ server }).on('connection', (it) => it.send('hello')),
    'connection',
  );
  const { gateway, url } = await startRoute(
    { upstream: (await listen(server)).url },
    { shutdown_timeout: '1h' },
  );
  const client = new WebSocket(url);
  expect(String((await once(client, 'message'))[0])).toBe('hello');
  const [service, { socket: raw }] = await accepted;
  return { gateway, client, service, raw };
}

it('a gateway that stops closes a WebSocket with 1001 at both ends', async () => {
  const { gateway, client, service } = await openSocket();
  const [[atClient], [atService]] = await Promise.all([
    once(client, 'close'),
    once(service, 'close'),
    gateway.close(),
  ]);
  expect([atClient, atService]).toEqual([1001, 1001]);
});

it('the frame that is under way arrives whole first', async () => {
  const { gateway, client, raw } = await openSocket();
  const frame = frameOf(3_000_000);
  const lengths = [];
  client.on('message', (message: Buffer) => lengths.push(message.length));
  raw.write(Buffer.concat([frameOf(1), frame.subarray(0, 5)]));
  await once(client, 'message');
  setTimeout(() => raw.write(Buffer.concat([frame.subarray(5), frameOf(2)])), 500);
  const [[code]] = await Promise.all([once(client, 'close'), gateway.close()]);
  expect([lengths, code]).toEqual([[1, 3_000_000], 1001]);
});

it('a client that never answers the close frame is not waited for', async () => {
  const { gateway, client } = await openSocket();
  client.pause();
  await gateway.close();
  client.resume();
  expect((await once(client, 'close'))[0]).toBe(1001);
});

it('a logout closes a WebSocket with 1008, but puts no close frame inside another frame', async () => {
  const server = createServer();
  new WebSocketServer({ server }).on('connection', (_service, { url, socket }) => {
    if (url === '/half') socket.write(frameOf(4).subarray(0, 2));
  });
  const { url } = await startRoute({ upstream: (await listen(server)).url, auth: { basic_auth: [ALICE] } });
  const headers = await logIn(url);
  const clients = ['idle', 'half'].map((path) => new WebSocket(`${url}/${path}`, { headers }));
  const messages = [];
  await Promise.all(
    clients.map((client) =>
      once(
        client.on('message', (message) => messages.push(message)),
        'open',
      ),
    ),
  );
  const closed = Promise.all(clients.map(async (client) => (await once(client, 'close'))[0]));
  await postForm(`${url}/_gateway/logout`, {}, headers);
  expect([await closed, messages]).toEqual([[1008, 1006], []]);
});

it('the end of each frame is found however the bytes are split', () => {
  const lengths = fc.array(fc.constantFrom(0, 1, 125, 126, 300, 65_535, 65_536), { maxLength: 4 });
  const property = fc.property(lengths, fc.constantFrom(1, 3, 127, 70_000), (sizes, step) => {
    const frames = sizes.map(frameOf);
    const [bytes, cursor, ends] = [Buffer.concat(frames), new FrameCursor(), [0]];
    for (let start = 0; start < bytes.length; start += step) {
      const chunk = bytes.subarray(start, start + step);
      for (let at = 0; at < chunk.length;) {
        at = cursor.advance(chunk, at);
        if (cursor.isBetweenFrames) ends.push(start + at);
      }
    }
    expect(ends.slice(1).map((end, index) => end - ends[index])).toEqual(frames.map(({ length }) => length));
    expect(cursor.hasSeenClose).toBe(false);
  });
  fc.assert(property, runs(30));
});
