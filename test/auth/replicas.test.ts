import { Redis } from 'ioredis';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeWith } from '../support/needs.js';
import { PASSWORD, startProvider } from '../support/provider.js';
import { bePatientWithRedis, startRedis } from '../support/redis.js';
import { basic, createIssuer } from '../support/tokens.js';
import { ALICE, FIELDS, logIn, postForm, skipAhead, SOON, startGuarded, times } from './setup.js';

async function startReplicas(auth) {
  const redis = await startRedis();
  const areReady = bePatientWithRedis();
  const replicas = await times(2, () => startGuarded(auth, {}, { store: redis.url }));
  await expect.poll(areReady, SOON).toBe(true);
  return { redis, replicas };
}

function inspect(url: string) {
  const client = new Redis(url);
  onTestFinished(() => client.disconnect());
  return client;
}

describeWith(['redis'], 'two gateways on one Redis', () => {
  it('share a login, its one refresh, and its logout', async () => {
    const { oauth2, check, grants } = await startProvider({ tokenSeconds: 600 });
    const { redis, replicas } = await startReplicas({ oauth2, jwt_checks: [check] });
    const [a, b] = replicas;
    const cookie = await logIn(a.url, { username: 'alice', password: PASSWORD });
    expect(await b.status('/', cookie)).toBe(200);

    skipAhead(700);
    expect(new Set(await times(20, (n) => replicas[n % 2].status('/', cookie)))).toEqual(new Set([200]));
    expect(grants).toEqual(['password', 'refresh_token']);
    expect(a.seen().authorization).toBe(b.seen().authorization);
    const client = inspect(redis.url);
    const [key] = await client.keys('meldgate:v1:value:tokens:*');
    const stored = (await client.get(key))!;
    expect(stored).toMatch(/^v1\.[\w-]+$/);
    expect(stored + Buffer.from(stored.slice(3), 'base64url').toString()).not.toMatch(/alice|eyJ\w+\./);

    await postForm(`${a.url}/_gateway/logout`, {}, cookie);
    expect(await a.status('/', cookie)).toBe(401);
    const aSecondLater = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 1000);
    onTestFinished(() => aSecondLater.mockRestore());
    expect(await b.status('/', cookie)).toBe(401);
  });

  it('share the throttle', async () => {
    const { replicas } = await startReplicas({ basic_auth: [ALICE] });
    const statuses = await times(30, (n) => replicas[n % 2].status('/', basic('alice', `guess ${n}`)));
    expect(statuses.filter((status) => status === 401)).toHaveLength(10);
  });

  it('give cookies 503 while it is down, serve all else, and recover', async () => {
    const issuer = createIssuer();
    const { redis, replicas } = await startReplicas({
      basic_auth: [ALICE],
      jwt_checks: [issuer.check],
      excludes: ['/open'],
    });
    const [{ url, status }] = replicas;
    const cookie = await logIn(url);
    expect(await status('/', cookie)).toBe(200);
    await redis.stop();
    await expect.poll(() => status('/', cookie), SOON).toBe(503);
    expect((await postForm(`${url}/_gateway/login`, FIELDS)).status).toBe(503);
    expect((await postForm(`${url}/_gateway/logout`, {}, cookie)).status).toBe(503);
    expect(await status('/open', cookie)).toBe(200);
    expect(await status('/', { ...cookie, ...(await issuer.bearer()) })).toBe(200);
    expect(await status('/', basic(ALICE.username, ALICE.password))).toBe(200);
    const guesses = await times(12, (n) => status('/', basic('bob', `guess ${n}`)));
    expect(guesses.filter((given) => given === 429)).toHaveLength(2);
    await redis.restart();
    await expect.poll(() => status('/', cookie), SOON).toBe(200);
  });

  it('sign everybody out when it loses its data', async () => {
    const { redis, replicas } = await startReplicas({ basic_auth: [ALICE] });
    const cookie = await logIn(replicas[0].url);
    await inspect(redis.url).flushall();
    expect(await replicas[1].status('/', cookie)).toBe(401);
  });
});
