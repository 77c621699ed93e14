import { hashSync } from 'bcryptjs';
import { describe, expect, it, vi } from 'vitest';
import * as bcrypt from '../../src/auth/password/bcrypt.js';
import { Throttle } from '../../src/auth/password/throttle.js';
import { Refusal } from '../../src/auth/refusal.js';
import { Semaphore } from '../../src/auth/semaphore.js';
import { createMemoryStore } from '../../src/store/memory.js';
import { send } from '../support/client.js';
import { basic } from '../support/tokens.js';
import {
  ALICE,
  failWith,
  FIELDS,
  postForm,
  RIGHT,
  skipAhead,
  startGuarded,
  startTokenEndpoint,
  times,
} from './setup.js';

const tally = (statuses: number[], status: number) => statuses.filter((given) => given === status).length;

describe('Basic for basic_auth users', () => {
  it('goes on as it came, with the identity', async () => {
    const { status, seen } = await startGuarded({
      basic: { username: 'zoë', password: 'a:b é', scope: ['x'] },
    });
    const latin1 = { authorization: `basic ${btoa('zoë:a:b é')}` };
    for (const headers of [basic('zoë', 'a:b é'), latin1]) {
      expect(await status('/', headers)).toBe(200);
      expect(seen()).toMatchObject({
        ...headers,
        'x-aggregator-username': 'zo%C3%AB',
        'x-aggregator-scopes': 'x',
      });
    }
    expect(await status('/', basic('zoë', 'a:b'))).toBe(401);
    expect(await status('/', basic('nobody', ''))).toBe(401);
  });

  it('costs one bcrypt run for a burst and all after it, and one for an unknown name', async () => {
    const { status } = await startGuarded({
      basic_auth: [{ ...ALICE, password: hashSync(ALICE.password, 4) }],
    });
    const matchesBcrypt = vi.spyOn(bcrypt, 'matchesBcrypt');
    expect(tally(await times(40, () => status('/', RIGHT)), 200)).toBe(40);
    expect(await status('/', RIGHT)).toBe(200);
    expect(matchesBcrypt).toHaveBeenCalledTimes(1);
    expect(await status('/', basic('nobody', ALICE.password))).toBe(401);
    expect(await status('/', basic('alice', 'wrong'))).toBe(401);
    expect(matchesBcrypt).toHaveBeenCalledTimes(3);
  });
});

describe('the throttle', () => {
  const server = { trusted_proxies: ['127.0.0.1'] };
  const from = (ip: string) => ({ 'x-forwarded-for': ip });

  it('stops one name from one address after ten failures, by form or Basic, for a minute', async () => {
    const { url, status } = await startGuarded(
      { basic_auth: [ALICE, { ...ALICE, username: 'bob' }] },
      {},
      server,
    );
    expect(await status('/', RIGHT)).toBe(200);
    for (let guess = 0; guess < 5; guess++) {
      expect(await status('/', basic('ALICE ', `guess ${guess}`))).toBe(401);
      expect((await postForm(`${url}/_gateway/login`, { ...FIELDS, password: 'no' })).status).toBe(401);
    }
    const form = await postForm(`${url}/_gateway/login`, FIELDS);
    expect([form.status, Number(form.headers['retry-after']) > 0]).toEqual([429, true]);
    expect(await status('/', RIGHT), 'a cached password must not answer guesses').toBe(429);
    expect(await status('/', basic('bob', ALICE.password))).toBe(200);
    expect(await status('/', { ...RIGHT, ...from('192.0.2.1') })).toBe(200);
    skipAhead(61);
    expect(await status('/', RIGHT)).toBe(200);
  });

  it('lets ten of many racing guesses reach the provider, from anywhere in a /64', async () => {
    const { auth, grants } = await startTokenEndpoint();
    const { status } = await startGuarded(auth, {}, server);
    const statuses = await times(50, (n) =>
      status('/', { ...basic('alice', `guess ${n}`), ...from(`2001:db8::${n + 1}`) }),
    );
    expect([tally(statuses, 401), tally(statuses, 429), grants.length]).toEqual([10, 40, 10]);
  });

  it('forgets no guesses over a flood of names that grow when they are folded', async () => {
    skipAhead(0);
    const [throttle, lane] = [new Throttle(createMemoryStore()), new Semaphore(1)];
    const guess = (name: string) =>
      throttle.attempt('192.0.2.1', name, lane, () => Promise.reject(new Refusal())).catch(() => {});
    for (let n = 0; n < 10; n++) await guess('alice');
    for (let n = 0; n < 1200; n++) await guess(n + '\ufdfa'.repeat(1020));
    expect(throttle.isSuspect('192.0.2.1', 'alice')).toBe(true);
  });

  it('never counts right passwords, however many race', async () => {
    const { url } = await startGuarded((await startTokenEndpoint()).auth);
    expect(
      tally(await times(30, async () => (await postForm(`${url}/_gateway/login`, FIELDS)).status), 303),
    ).toBe(30);
  });

  it('gives no free guesses at a cached password while the provider is down', async () => {
    const { auth, script } = await startTokenEndpoint();
    const { status } = await startGuarded(auth);
    expect(await status('/', RIGHT)).toBe(200);
    script.answer = failWith(503, {});
    for (let guess = 0; guess < 12; guess++) expect(await status('/', basic('alice', `${guess}`))).toBe(502);
    expect(await status('/', RIGHT)).toBe(502);
  });
});

describe('Basic through oauth2', () => {
  it.each([false, true])('costs one grant, and only the token goes on (JSON: %s)', async (inJson) => {
    const { auth, grants, calls } = await startTokenEndpoint();
    const oauth2 = { ...auth.oauth2, params_as_json: inJson, scopes: ['read'] };
    const { status, seen } = await startGuarded({ ...auth, oauth2 }, {}, { trusted_proxies: ['127.0.0.1'] });
    const statuses = await times(30, (n) =>
      status('/', { ...RIGHT, 'x-forwarded-for': `192.0.2.${n % 15}` }),
    );
    expect(tally(statuses, 200)).toBe(30);
    expect(grants).toEqual([{ grant_type: 'password', ...FIELDS, token_format: 'jwt' }]);
    expect(calls[0].url).toBe('/uaa/oauth/token?zone=1');
    expect(calls[0].headers).toMatchObject(basic('gateway', ''));
    expect(calls[0].headers['content-type']).toContain(inJson ? 'json' : 'urlencoded');
    expect(seen().authorization).toMatch(/^Bearer eyJ/);
    skipAhead(590);
    expect([await status('/', RIGHT), grants.length]).toEqual([200, 2]);
  });

  it("never shows the provider a local user's password, or an empty one", async () => {
    const { auth, grants } = await startTokenEndpoint();
    const { url, status } = await startGuarded({
      ...auth,
      basic_auth: [{ username: 'root', password: 'x' }],
    });
    expect(await status('/', basic('root', ALICE.password))).toBe(401);
    expect((await send(url, { headers: basic('alice', '') })).status).toBe(401);
    expect(grants).toEqual([]);
  });
});
