import { randomBytes } from 'node:crypto';
import { createServer } from 'node:net';
import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { freePort, listen, service, startRoute } from '../support/servers.js';

async function failingOnce(fault: number | 'reset', route = {}) {
  const upstream = await service((_seen, response) => {
    if (upstream.calls.length > 1) return 'fine';
    return fault === 'reset' ? response.destroy() : response.writeHead(fault).end();
  });
  return { ...(await startRoute({ upstream: upstream.url, ...route })), calls: upstream.calls };
}

describe('a second try', () => {
  it.each([502, 504, 'reset'] as const)(
    'follows %s for an idempotent request, with the same body',
    async (fault) => {
      const { url, calls } = await failingOnce(fault);
      const body = randomBytes(2 ** 20);
      const { status } = await send(url, {
        method: 'PUT',
        body,
        headers: { 'transfer-encoding': 'chunked' },
      });
      expect([status, calls.map((call) => call.body.equals(body))]).toEqual([200, [true, true]]);
    },
  );

  it.each([
    ['a POST that was sent', 'reset', {}, { method: 'POST', body: 'x' }, 502],
    ['a POST after 504', 504, {}, { method: 'POST' }, 504],
    ['a body over 1 MiB', 502, {}, { method: 'PUT', body: Buffer.alloc(2 ** 20 + 1) }, 502],
    [
      'a chunked body over 1 MiB',
      502,
      {},
      { method: 'PUT', body: Buffer.alloc(2 ** 20 + 1), headers: { 'transfer-encoding': 'chunked' } },
      502,
    ],
    ['a route with no_buffer', 502, { no_buffer: true }, {}, 502],
    ['another status', 503, {}, {}, 503],
  ] as const)('is not made for %s', async (_name, fault, route, options, expected) => {
    const { url, calls } = await failingOnce(fault, route);
    expect([(await send(url, options)).status, calls.length]).toEqual([expected, 1]);
  });

  it('is the last', async () => {
    const upstream = await service((_seen, response) => response.writeHead(502).end('down'));
    const { url } = await startRoute({ upstream: upstream.url });
    expect([(await send(url)).text, upstream.calls.length]).toEqual(['down', 2]);
  });

  it('is made for a POST of which nothing was sent', async () => {
    const upstream = await service();
    const { url } = await startRoute({ upstream: [`http://127.0.0.1:${await freePort()}`, upstream.url] });
    const statuses = [
      await send(url, { method: 'POST', body: 'a' }),
      await send(url, { method: 'POST', body: 'b' }),
    ].map(({ status }) => status);
    expect([statuses, upstream.calls.map(({ body }) => String(body))]).toEqual([
      [200, 200],
      ['a', 'b'],
    ]);
  });
});

describe('an upstream that closes idle connections', () => {
  const ANSWER = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';

  it('costs no GET when the close and the request cross', async () => {
    const upstream = await listen(
      createServer((socket) =>
        socket.once('data', () => socket.once('data', () => socket.destroy()).write(ANSWER)),
      ),
    );
    const { url } = await startRoute({ upstream: upstream.url });
    for (let round = 0; round < 4; round++) expect((await send(url)).status).toBe(200);
  });

  it('after 5 s costs no POST, as the gateway closes them first', async () => {
    const closedBy: string[] = [];
    const upstream = await listen(
      createServer((socket) => {
        socket.once('data', () => socket.write(ANSWER)).once('end', () => closedBy.push('gateway'));
        socket.setTimeout(5000, () => closedBy.push('upstream'));
      }),
    );
    const { url } = await startRoute({ upstream: upstream.url });
    await send(url, { method: 'POST' });
    await expect.poll(() => closedBy, { timeout: 10_000 }).toEqual(['gateway']);
    expect((await send(url, { method: 'POST' })).status).toBe(200);
  });
});
