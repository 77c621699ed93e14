import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { hashOfKey } from '../../src/auth/keys.js';
import { describeWith } from '../support/needs.js';
import { bePatientWithRedis, startRedis } from '../support/redis.js';
import { SESSION_KEY, startGateway, startRoute } from '../support/servers.js';
import { basic, createIssuer, secondsFromNow } from '../support/tokens.js';
import { connect, startLiveSite, statusAt } from './live-site.js';
import { ALICE, logIn, postForm, skipAhead, SOON, times } from './setup.js';

const IN_TIME = { timeout: 10_000 };
const user = (username: string, scopes = ['read']) => ({
  username,
  password: `${username} password`,
  scopes,
});
const fieldsOf = (name: string) => ({ username: name, password: `${name} password` });

function countsOf(connections: Record<string, () => number>) {
  return Object.fromEntries(Object.entries(connections).map(([name, count]) => [name, count()]));
}

describe('a WebSocket and an event stream', () => {
  it("end at a logout, while those of the user's other session stay, expired or not", async () => {
    const auth = { basic_auth: [ALICE], session_ttl: '1m' };
    const { url, logs } = await startRoute({ upstream: (await startLiveSite()).url, auth });
    const expiring = await logIn(url);
    const expired = await connect(url, expiring);
    skipAhead(90);
    const [leaving, staying] = [await logIn(url), await logIn(url)];
    const connections = { expired, other: await connect(url, staying), left: await connect(url, leaving) };
    await postForm(`${url}/_gateway/logout`, {}, leaving);
    await expect.poll(() => countsOf(connections), IN_TIME).toEqual({ expired: 2, other: 2, left: 0 });
    expect(await statusAt(url, expiring)).toBe(401);
    expect(logs()).toContainEqual(
      expect.objectContaining({
        event: 'access_refused',
        user: 'alice',
        reason: expect.stringContaining('cut'),
      }),
    );
  });

  it('end at a reload for those whom it shuts out, and for nobody whose credentials have only expired', async () => {
    const upstream = (await startLiveSite()).url;
    const [staff, partner] = [createIssuer('https://staff.test'), createIssuer('https://partner.test')];
    const keys = ['kept', 'dropped'].map((name) => ({
      name,
      key: hashOfKey(`meldgate_key_${name}`),
      scopes: ['read'],
    }));
    const configOf = (auth, scopes: string[], further = []) => ({
      logging: { level: 'error' },
      server: { listen: '127.0.0.1:0', session_key: SESSION_KEY, shutdown_timeout: '100ms' },
      routes: [
        {
          name: 'site',
          upstream,
          auth: { scopes: ['read'], session_ttl: '1m', authenticators: ['own'], ...auth },
        },
        {
          name: 'api',
          path: '/api',
          upstream,
          auth: { jwt_checks: [staff.check] },
          aggregate_endpoints: [{ identifier: 'api', scopes }],
        },
        ...further,
      ],
    });
    const before = {
      basic_auth: ['stays', 'removed', 'renewed', 'demoted'].map((name) => user(name)),
      jwt_checks: [staff.check, partner.check],
      api_keys: keys,
      excludes: ['/open/**', '/closed/**'],
    };
    const endsAt = Date.now() + 60_000;
    const authenticate = (ctx) =>
      ctx.get('x-own') && Date.now() < endsAt ? { username: 'own', scopes: ['read'] } : undefined;
    const gone = { name: 'gone', path: '/gone', upstream, auth: { jwt_checks: [staff.check] } };
    const { url, gateway } = await startGateway(configOf(before, ['read'], [gone]), {
      authenticators: { own: { authenticate } },
    });
    const token = (issuer, scope = 'read') => issuer.bearer({ scope, exp: secondsFromNow(60) });
    const byCookie = async (name: string) => connect(url, await logIn(url, fieldsOf(name)));
    const kept = {
      cookie: await byCookie('stays'),
      basic: await connect(url, basic('stays', 'stays password')),
      bearer: await connect(url, await token(staff)),
      key: await connect(url, { authorization: 'Bearer meldgate_key_kept' }),
      own: await connect(url, { 'x-own': 'yes' }),
      anonymous: await connect(`${url}/open`),
      endpoint: await connect(`${url}/api`, await token(staff, 'read admin')),
    };
    const cut = {
      removed: await byCookie('removed'),
      renewed: await byCookie('renewed'),
      demoted: await byCookie('demoted'),
      basic: await connect(url, basic('renewed', 'renewed password')),
      bearer: await connect(url, await token(partner)),
      key: await connect(url, { authorization: 'Bearer meldgate_key_dropped' }),
      anonymous: await connect(`${url}/closed`),
      rule: await connect(`${url}/admin`, await token(staff)),
      endpoint: await connect(`${url}/api`, await token(staff)),
      route: await connect(`${url}/gone`, await token(staff, 'none')),
    };
    skipAhead(600);
    const after = {
      basic_auth: [user('stays'), { ...user('renewed'), password: 'another' }, user('demoted', [])],
      jwt_checks: [staff.check],
      api_keys: keys.slice(0, 1),
      excludes: ['/open/**'],
      rules: [{ includes: ['/admin/**'], scopes: ['admin'] }],
    };
    await gateway.reload(configOf(after, ['admin']));
    const all = (connections, count) => Object.fromEntries(Object.keys(connections).map((it) => [it, count]));
    await expect.poll(() => countsOf(cut), IN_TIME).toEqual(all(cut, 0));
    expect(countsOf(kept)).toEqual(all(kept, 2));
  });
});

describe('an open request that names another method', () => {
  it("ends at a reload or a logout on that method's route, and stays for those whom it still admits", async () => {
    const upstream = (await startLiveSite()).url;
    const configOf = (names: string[], further = []) => ({
      logging: { level: 'error' },
      server: { listen: '127.0.0.1:0', session_key: SESSION_KEY, shutdown_timeout: '100ms' },
      routes: [
        ...further,
        {
          name: 'writes',
          methods: ['POST', 'DELETE'],
          upstream,
          auth: { basic_auth: names.map((name) => user(name)) },
        },
        { name: 'reads', upstream },
      ],
    });
    const { url, gateway } = await startGateway(configOf(['stays', 'removed', 'leaves']));
    const as = (method: string, headers = {}) => connect(url, { 'x-method-override': method, ...headers });
    const leaving = await logIn(url, fieldsOf('leaves'));
    const connections = {
      stays: await as('DELETE', await logIn(url, fieldsOf('stays'))),
      removed: await as('DELETE', await logIn(url, fieldsOf('removed'))),
      leaves: await as('DELETE', leaving),
      newlyGuarded: await as('PUT'),
      stillOpen: await as('PATCH'),
    };
    await postForm(`${url}/_gateway/logout`, {}, leaving);
    const puts = { name: 'puts', methods: ['PUT'], upstream, auth: { basic_auth: [ALICE] } };
    await gateway.reload(configOf(['stays', 'leaves'], [puts]));
    await expect
      .poll(() => countsOf(connections), IN_TIME)
      .toEqual({ stays: 2, removed: 0, leaves: 0, newlyGuarded: 0, stillOpen: 2 });
  });
});

describeWith(['redis'], 'open connections with Redis', () => {
  it('cost it no call each, and end for a logout that another replica made', async () => {
    const redis = await startRedis();
    const areReady = bePatientWithRedis();
    const route = { upstream: (await startLiveSite()).url, auth: { basic_auth: [ALICE] } };
    const [a, b] = await times(2, () => startRoute(route, { store: redis.url }));
    await expect.poll(areReady, SOON).toBe(true);
    const cookies = [];
    for (let index = 0; index < 40; index++) cookies.push(await logIn(a.url));
    const counts = await Promise.all(cookies.map((cookie) => connect(b.url, cookie)));
    const client = new Redis(redis.url);
    onTestFinished(() => client.disconnect());
    await client.config('RESETSTAT');
    await postForm(`${a.url}/_gateway/logout`, {}, cookies[0]);
    await expect.poll(counts[0], IN_TIME).toBe(0);
    expect(counts.filter((count) => count() === 2)).toHaveLength(39);
    const calls = await client.info('commandstats');
    expect(calls).not.toMatch(/cmdstat_(get|mget|exists):/);
    expect(Number(/cmdstat_eval:calls=(\d+)/.exec(calls)![1])).toBeLessThan(15);
  });
});
