import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { openStore } from '../../src/store/open.js';
import { StoreDown, type Store } from '../../src/store/store.js';
import { describeWith } from '../support/needs.js';
import { bePatientWithRedis, startRedis } from '../support/redis.js';

const SOON = { timeout: 15_000 };
const MINUTE = 60_000;

async function open(location: string) {
  const log = { info: vi.fn(), error: vi.fn() };
  const store = await openStore(location, log as never);
  onTestFinished(() => store.close());
  return { store, log };
}

function loginOf(id: string, startedAt = Date.now()) {
  return { id, startedAt, endsAt: Date.now() + MINUTE };
}

function behavesAsAStore(locate: () => Promise<string>) {
  async function ready(): Promise<Store> {
    const { store } = await open(await locate());
    await expect.poll(() => store.isUp, SOON).toBe(true);
    return store;
  }

  it('keeps a value for its time', async () => {
    const store = await ready();
    await store.set('kept', 'é', MINUTE);
    await store.set('brief', 'x', 0.5);
    expect([await store.get('kept'), await store.get('none')]).toEqual(['é', undefined]);
    await expect.poll(() => store.get('brief'), SOON).toBeUndefined();
  });

  it('gives a claim to one of those who race, until it runs out', async () => {
    const store = await ready();
    const claims = await Promise.all(['a', 'b', 'c'].map((value) => store.claim('lock', value, MINUTE)));
    expect([claims, await store.get('lock')]).toEqual([[true, false, false], 'a']);
    await store.claim('brief', 'a', 1);
    await expect.poll(() => store.claim('brief', 'b', MINUTE), SOON).toBe(true);
  });

  it('counts in fixed windows, and takes back no more than was counted', async () => {
    const store = await ready();
    await store.uncount('hits');
    const hits = await Promise.all([1, 2, 3].map(() => store.count('hits', MINUTE)));
    expect(hits.map(({ count }) => count)).toEqual([1, 2, 3]);
    await store.uncount('hits');
    const { count, resetInMs } = await store.count('hits', 10 * MINUTE);
    expect([count, resetInMs > 0 && resetInMs <= MINUTE]).toEqual([3, true]);
    await store.count('brief', 20);
    await expect.poll(async () => (await store.count('brief', 20)).count, SOON).toBe(1);
  });

  it('ends one login and no other', async () => {
    const store = await ready();
    const [first, second] = [loginOf('first'), loginOf('second')];
    for (const session of [first, second]) await store.startSession(session);
    expect(await store.isLive(first)).toBe(true);
    await store.endSession(first);
    expect([await store.isLive(first), await store.isLive(second)]).toEqual([false, true]);
  });
}

describe('the memory store', () => {
  behavesAsAStore(() => Promise.resolve('memory'));

  it('revives no login when logouts fill it, and ends only the oldest', async () => {
    const { store } = await open('memory');
    const ended = Array.from({ length: 120_000 }, (_item, index) => loginOf(`session ${index}`, index));
    for (const session of ended) await store.endSession(session);
    expect(ended.filter((session) => store.isLive(session))).toEqual([]);
    expect([store.isLive(loginOf('old', 5)), store.isLive(loginOf('recent', 60_000))]).toEqual([false, true]);
  });

  it('drops old values when they fill it', async () => {
    const { store } = await open('memory');
    const value = 'x'.repeat(2 ** 20);
    for (let index = 0; index < 40; index++) await store.set(String(index), value, MINUTE);
    expect([await store.get('0'), (await store.get('39'))?.length]).toEqual([undefined, value.length]);
  });
});

describeWith(['redis'], 'the Redis store, over TLS and with a password', () => {
  behavesAsAStore(async () => {
    bePatientWithRedis();
    const { url, ca } = await startRedis({ tls: true, password: 'p@ss/word' });
    return `${url}/2?ca=${ca}`;
  });

  it('is down with a wrong password or an unknown certificate, and logs why without the password', async () => {
    bePatientWithRedis();
    const { url, ca } = await startRedis({ tls: true, password: 'right' });
    const cases = { WRONGPASS: `${url.replace('right', 'mistyped')}?ca=${ca}`, 'self-signed': url };
    for (const [reason, location] of Object.entries(cases)) {
      const { store, log } = await open(location);
      await expect(store.get('key')).rejects.toThrow(StoreDown);
      await expect.poll(() => JSON.stringify(log.error.mock.calls), SOON).toContain(reason);
      expect([store.isUp, /mistyped|right/.test(JSON.stringify(log.error.mock.calls))]).toEqual([
        false,
        false,
      ]);
    }
  });

  it('opens while Redis is down, and gets over an outage and a hang', async () => {
    const redis = await startRedis();
    await redis.stop();
    const { store } = await open(redis.url);
    await expect(store.count('key', MINUTE)).rejects.toThrow(StoreDown);
    await redis.restart();
    const session = loginOf('id');
    await vi.waitFor(() => store.startSession(session), SOON);
    redis.freeze();
    await expect(store.isLive(session)).rejects.toThrow(StoreDown);
    await expect.poll(() => store.isUp, SOON).toBe(false);
    redis.thaw();
    await expect.poll(() => store.isLive(session), SOON).toBe(true);
  });
});
