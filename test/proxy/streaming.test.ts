import { once } from 'node:events';
import { request, type ServerResponse } from 'node:http';
import { createServer } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { BYTES_PER_TURN } from '../../src/json/turns.js';
import { open, send } from '../support/client.js';
import { listen, serve, service, startRoute } from '../support/servers.js';

async function eventStream(route = {}) {
  const responses: ServerResponse[] = [];
  const upstream = await serve((_request, response) => {
    response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    responses.push(response);
  });
  const { url } = await startRoute({ upstream: upstream.url, ...route });
  const client = await open(url);
  return { client, source: responses[0], upstream };
}

/** It promises to keep the connection, sends a body in two pieces of these sizes, and closes with the second. */
async function closingAfter([first, second]: number[]) {
  const server = createServer((socket) =>
    socket.once('data', () => {
      socket.write(`HTTP/1.1 200 OK\r\nContent-Length: ${first + second}\r\n\r\n${'x'.repeat(first)}`);
      setTimeout(() => socket.end('x'.repeat(second)), 100);
    }),
  );
  const closed = once(server, 'connection').then(([socket]) => once(socket, 'close'));
  return { ...(await listen(server)), closed };
}

afterEach(() => vi.useRealTimers());

describe('a streamed answer', () => {
  it('sends its headers before any of its body, then each event as it comes', async () => {
    const { client, source } = await eventStream();
    expect(client.headers['content-type']).toBe('text/event-stream');
    source.write('data: 1\n\n');
    expect(String(await once(client, 'data'))).toBe('data: 1\n\n');
  });

  it('stays open with events 150 s apart', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const { client, source } = await eventStream({ timeout: '1s' });
    await vi.advanceTimersByTimeAsync(600_000);
    source.end('data: late\n\n');
    expect(await text(client)).toBe('data: late\n\n');
  });

  it('closes the upstream connection when the client leaves', async () => {
    const { client, source } = await eventStream();
    client.destroy();
    await expect.poll(() => source.destroyed).toBe(true);
  });

  it('is cut, not ended, when the upstream breaks off', async () => {
    const { client, source } = await eventStream();
    source.write('half', () => source.destroy());
    await expect(text(client)).rejects.toThrow(/aborted|INTERNAL_ERROR/);
  });

  it('holds the upstream back while the client does not read', async () => {
    const { client, source } = await eventStream();
    const chunk = Buffer.alloc(2 ** 20);
    let sent = 0;
    while (sent < 200 && (source.write(chunk) || (await Promise.race([once(source, 'drain'), sleep(300)]))))
      sent++;
    expect(sent).toBeLessThan(100);
    source.end();
    expect((await buffer(client)).length).toBe((sent + 1) * chunk.length);
  });

  it('arrives whole when the upstream ends it by closing, ahead of a slow client', async () => {
    const body = Buffer.alloc(3 * 2 ** 20, 'x');
    const upstream = await listen(
      createServer((socket) =>
        socket.once('data', () => socket.end(`HTTP/1.0 200 OK\r\n\r\n${body.toString()}`)),
      ),
    );
    const { url } = await startRoute({ upstream: upstream.url });
    const client = await open(url);
    await sleep(200);
    expect((await buffer(client)).equals(body)).toBe(true);
  });

  it('arrives whole when a kept connection closes while the last piece waits for its reader', async () => {
    const upstream = await closingAfter([60_000, 10_000]);
    const { url, gateway } = await startRoute({ upstream: upstream.url });
    gateway.use(async (_ctx, next) => {
      await next();
      await upstream.closed;
    });
    expect((await send(url)).bytes.length).toBe(70_000);
  });

  it('is a whole part when a kept connection closes right after it', async () => {
    const upstream = await closingAfter([BYTES_PER_TURN - 1000, 2000]);
    const { url } = await startRoute({
      aggregate_endpoints: [{ identifier: 'a', url: upstream.url }],
      aggregation: { always: true },
      no_buffer: true,
    });
    const answer = await send(url);
    expect(answer.json()).toEqual({ a: 'x'.repeat(BYTES_PER_TURN + 1000) });
  });
});

describe('a request body', () => {
  it('reaches the upstream before it is complete, and a moving upload outlasts the time-out', async () => {
    const seen: string[] = [];
    const upstream = await serve((incoming, response) =>
      incoming.on('data', (chunk) => seen.push(String(chunk))).on('end', () => response.end()),
    );
    const { url } = await startRoute({ upstream: upstream.url, timeout: '1s' });
    const upload = request(url, { method: 'PUT', agent: false });
    for (const piece of 'abcdef') {
      upload.write(piece);
      await expect.poll(() => seen.at(-1)).toBe(piece);
      await sleep(200);
    }
    const [response] = await once(upload.end(), 'response');
    expect(response.statusCode).toBe(200);
  });

  it('is never passed off as whole when the client breaks off', async () => {
    const outcomes: string[] = [];
    const upstream = await serve((incoming) => {
      outcomes.push('started');
      text(incoming).then(
        () => outcomes.push('whole'),
        () => outcomes.push('cut'),
      );
    });
    const { url } = await startRoute({ upstream: upstream.url });
    const upload = request(url, { method: 'PUT', agent: false }).on('error', () => {});
    upload.write('half');
    await expect.poll(() => outcomes).toEqual(['started']);
    upload.destroy();
    await expect.poll(() => outcomes).toEqual(['started', 'cut']);
  });

  it('may be refused early by the upstream', async () => {
    const upstream = await serve((_incoming, response) => response.writeHead(413).end('too much'));
    const { url } = await startRoute({ upstream: upstream.url });
    const { status, text: body } = await send(url, {
      method: 'POST',
      headers: { connection: 'keep-alive' },
      body: Buffer.alloc(8 * 2 ** 20),
    });
    expect([status, body]).toEqual([413, 'too much']);
  });

  it('goes on with Expect: 100-continue', async () => {
    const upstream = await service();
    const { url } = await startRoute({ upstream: upstream.url });
    await send(url, { method: 'POST', headers: { expect: '100-continue' }, body: 'data' });
    expect(upstream.calls[0].body.toString()).toBe('data');
  });
});
