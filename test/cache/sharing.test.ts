import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { skipAhead, SOON, times } from '../auth/setup.js';
import { open, send } from '../support/client.js';
import { countArrivals, FRESH, gate, PUBLIC, startCached } from './support.js';

describe('equal reads in flight', () => {
  it.each([
    ['one call where the answer is public', PUBLIC, 1],
    ['one call for each caller where it is not', FRESH, 2],
    ['nothing where it may not be kept', { 'cache-control': 'no-store' }, 8],
  ])('share %s', async (_name, headers, count) => {
    const held = gate();
    const { gateway, text, calls } = await startCached(headers, () => held.passed);
    const arrivals = countArrivals(gateway);
    const answers = times(8, (index) => text('/a', { cookie: `id=${index % 2}` }));
    await expect.poll(() => arrivals.count, SOON).toBe(8);
    held.open();
    expect(new Set(await answers).size).toBe(count);
    expect(calls).toHaveLength(count);
  });

  it.each(['before the headers', 'within the body'])('outlast a first caller who leaves %s', async (when) => {
    const held = gate();
    const { gateway, url, get, calls, logs } = await startCached(PUBLIC, async (_seen, response) => {
      if (when === 'within the body') response.write('half, ');
      await held.passed;
      response.end('all');
    });
    const arrivals = countArrivals(gateway);
    const leaving = new AbortController();
    const first = send(`${url}/a`, { signal: leaving.signal }).catch(() => 'left');
    await expect.poll(() => calls.length, SOON).toBe(1);
    const second = get();
    await expect.poll(() => arrivals.count, SOON).toBe(2);
    leaving.abort();
    expect(await first).toBe('left');
    await expect.poll(() => logs().some(({ path }) => path === '/a'), SOON).toBe(true);
    held.open();
    expect((await second).text).toMatch(/all$/);
    expect((await second).headers['cache-status']).toContain('collapsed');
    expect(calls).toHaveLength(1);
  });

  it('end their call when all have left', async () => {
    const { gateway, url, upstream, calls } = await startCached(PUBLIC, () => gate().passed);
    const arrivals = countArrivals(gateway);
    const leaving = new AbortController();
    const answers = times(3, () => send(`${url}/a`, { signal: leaving.signal }).catch(() => {}));
    await expect.poll(() => [arrivals.count, calls.length], SOON).toEqual([3, 1]);
    const [socket] = upstream.sockets;
    leaving.abort();
    await answers;
    await expect.poll(() => socket.destroyed, SOON).toBe(true);
  });

  it('do not wait for ever behind a call that hangs', async () => {
    const hangFirst = (_seen, response) => (calls.length === 1 ? response.write('half') : undefined);
    const { url, text, calls } = await startCached(PUBLIC, hangFirst, { timeout: '2s' });
    const hanging = await open(`${url}/a`);
    expect(await text()).toBe('2');
    hanging.destroy();
  });
});

describe('a large answer', () => {
  const body = randomBytes(6 * 2 ** 20);
  const inPieces = (_seen, response) =>
    void response.write(body.subarray(0, 9), () => response.end(body.subarray(9)));

  it('is kept while its first caller does not read', async () => {
    const { url, get, calls } = await startCached(PUBLIC, inPieces);
    const stalled = await open(`${url}/a`);
    expect((await get()).bytes.equals(body)).toBe(true);
    expect((await buffer(stalled)).equals(body)).toBe(true);
    expect(calls).toHaveLength(1);
  });

  it('is renewed in the background, again and again', async () => {
    const { get, calls } = await startCached(
      { 'cache-control': 'max-age=60, stale-while-revalidate=600' },
      inPieces,
      {
        cache: { max_size: '25MB' },
      },
    );
    await get();
    for (let round = 2; round <= 7; round++) {
      skipAhead(70);
      const status = async () => (await get('/a', {}, 'HEAD')).headers['cache-status'];
      expect(await status()).toMatch(/hit; ttl=-/);
      await expect.poll(status, SOON).toMatch(/hit; ttl=\d/);
      expect(calls).toHaveLength(round);
    }
    expect((await get()).bytes.equals(body)).toBe(true);
  });

  it('streams whole, and is not kept, above a quarter of max_size', async () => {
    const { get, calls } = await startCached(PUBLIC, inPieces, { cache: { max_size: '1MB' } });
    for (const _ of [1, 2, 3, 4, 5]) expect((await get()).bytes.equals(body)).toBe(true);
    expect(calls).toHaveLength(5);
  });

  it('is not kept if it breaks off', async () => {
    const { get, text, calls } = await startCached(PUBLIC, (_seen, response) => {
      if (calls.length === 1) response.write(body, () => response.destroy());
    });
    await expect(get()).rejects.toThrow('aborted');
    expect(await text()).toBe('2');
  });

  it('pushes out the least recently used, however many have passed before', async () => {
    const { get } = await startCached(PUBLIC, () => body.subarray(0, 200_000), {
      cache: { max_size: '1MB' },
    });
    const wasHit = async (path) => (await get(path)).headers['cache-status'].includes('hit');
    await get('/often');
    for (let index = 0; index < 12; index++) {
      const path = `/${index}`;
      expect([await wasHit(path), await wasHit(path), await wasHit('/often')]).toEqual([false, true, true]);
    }
    expect(await wasHit('/0')).toBe(false);
  });
});
