import { describe, expect, it } from 'vitest';
import { API_KEY_PREFIX, hashOfKey, newKey } from '../../src/auth/keys.js';
import { send } from '../support/client.js';
import { service } from '../support/servers.js';
import { basic, createIssuer } from '../support/tokens.js';
import { startScripted } from './scripted-provider.js';
import { ALICE, cookiesOf, FIELDS, postForm, RIGHT, startGuarded } from './setup.js';

const issuer = createIssuer();
const checks = { jwt_checks: [issuer.check] };
const KEY = newKey(API_KEY_PREFIX);
const LISTED = { basic_auth: [ALICE], api_keys: [{ name: 'ci', key: hashOfKey(KEY) }] };
const AS_CI = basic('', KEY);

describe('allow', () => {
  it('takes a list, of which one block must hold whole', async () => {
    const allow = [
      { emails: ['*@corp.test'], claims: { groups: ['ops'] } },
      { claims: { client_id: ['reports'] } },
    ];
    const { status } = await startGuarded({ ...checks, ...LISTED, allow });
    const ask = async (claims) => status('/', await issuer.bearer(claims));
    expect(await ask({ email: 'a@corp.test', groups: ['ops'] })).toBe(200);
    expect(await ask({ client_id: 'reports' })).toBe(200);
    expect(await ask({ email: 'a@corp.test', client_id: 'other' })).toBe(403);
    expect([await status('/', RIGHT), await status('/', AS_CI)]).toEqual([200, 200]);
  });

  it('binds listed users and keys once it has usernames, and keeps their names for them', async () => {
    const allow = [{ usernames: ['ci', 'bob'] }, { emails: ['*'] }];
    const rules = [{ includes: ['/bob'], allow: { usernames: ['bob'] } }];
    const named = createIssuer('https://named.test');
    const jwt_checks = [issuer.check, { ...named.check, username_claim: 'sub' }];
    const { status } = await startGuarded({ jwt_checks, ...LISTED, allow, rules });
    expect([await status('/', RIGHT), await status('/', AS_CI), await status('/bob', AS_CI)]).toEqual([
      403, 200, 403,
    ]);
    for (const sub of ['ci', 'CI', 'alice']) expect(await status('/', await named.bearer({ sub }))).toBe(403);
    expect(await status('/bob', await named.bearer({ sub: 'bob' }))).toBe(200);
    expect(await status('/bob', await issuer.bearer({ preferred_username: 'bob' }))).toBe(403);
  });
});

describe('deny', () => {
  it('wins over allow, and takes what is in doubt for a match', async () => {
    const deny = [
      { emails: ['eve@corp.test'] },
      { claims: { groups: ['banned'], site: ['x'] } },
      { usernames: ['Mallory'] },
    ];
    const { status } = await startGuarded({ ...checks, allow: { emails: ['*'] }, deny });
    const rows: [object, number][] = [
      [{}, 200],
      [{ email: 'ada@corp.test', groups: ['banned'], site: 'y' }, 200],
      [{ groups: {}, site: 'y' }, 200],
      [{ email: 'EVE@corp.test' }, 403],
      [{ email: 'eve@corp.test', email_verified: false }, 403],
      [{ email: ['ada@corp.test', 'eve@corp.test'] }, 403],
      [{ email: 'eve@corp.test ' }, 403],
      [{ groups: ['a', 'Banned'], site: 'x' }, 403],
      [{ groups: [{ name: 'banned' }], site: 'x' }, 403],
      [{ _claim_names: { groups: 'src1' }, site: 'x' }, 403],
      [{ hasgroups: true, site: 'x' }, 403],
      [{ preferred_username: 'mallory' }, 403],
    ];
    for (const [claims, expected] of rows)
      expect([claims, await status('/', await issuer.bearer(claims))]).toEqual([claims, expected]);
  });

  it('holds for listed users and keys, at every entrance', async () => {
    const { url, status } = await startGuarded({ ...LISTED, deny: { usernames: ['alice', 'ci'] } });
    for (const headers of [RIGHT, AS_CI])
      for (const path of ['/', '/_gateway/whoami', '/_gateway/status', '/_gateway/auth'])
        expect(await status(path, headers)).toBe(403);
    expect((await postForm(`${url}/_gateway/login`, FIELDS)).status).toBe(403);
  });

  it("leaves a denied caller no identity on an open path, nor an endpoint's scope", async () => {
    const part = await service();
    const { status } = await startGuarded(
      { ...checks, includes: [], deny: { claims: { sub: ['eve'] } } },
      {
        aggregation: { always: true },
        aggregate_endpoints: [{ identifier: 'a', url: part.url, scopes: ['hr'] }],
      },
    );
    for (const sub of ['ada', 'eve']) await status('/', await issuer.bearer({ sub, scope: 'hr' }));
    expect(part.calls.map(({ headers }) => headers['x-aggregator-username'])).toEqual(['ada']);
  });

  it('refuses a sign-in whose claim could not be read, but not one that has none', async () => {
    const { script, signIn } = await startScripted({ deny: { claims: { groups: ['banned'] } } });
    script.answer = { scope: 'openid profile email' };
    expect((await signIn()).status).toBe(303);
    script.userinfoStatus = 401;
    expect((await signIn()).status).toBe(403);
    script.userinfoStatus = 200;
    script.answer = { scope: 'openid email' };
    expect((await signIn()).status).toBe(403);
    script.userinfo = { groups: ['staff'] };
    expect((await signIn()).status).toBe(303);
    script.userinfo = { groups: ['banned'] };
    expect((await signIn()).status).toBe(403);
  });

  it('asks for a new sign-in when it begins to read a claim', async () => {
    const { provider, signIn } = await startScripted();
    const cookie = cookiesOf(await signIn());
    const { status } = await startGuarded({ oidc: provider.oidc, deny: { claims: { groups: ['banned'] } } });
    expect(await status('/', cookie)).toBe(401);
  });
});

describe('networks', () => {
  const BEHIND_PROXY = { trusted_proxies: ['127.0.0.1'] };
  const from = (chain: string) => ({ 'x-forwarded-for': chain });

  it('takes the address that trusted proxies give', async () => {
    const { status } = await startGuarded(
      { ...LISTED, networks: ['10.0.0.0/8', 'fd00::/8', '127.0.0.1'] },
      {},
      BEHIND_PROXY,
    );
    const rows: [object, number][] = [
      [{}, 403],
      [from('127.0.0.1'), 200],
      [from('10.1.2.3'), 200],
      [from('[fd00::1]:4000, 127.0.0.1'), 200],
      [from('::ffff:10.1.2.3'), 200],
      [from('192.0.2.1'), 403],
      [from('10.1.2.3, 192.0.2.1'), 403],
      [from('192.0.2.1, 10.1.2.3'), 403],
      [from('unknown'), 403],
      [from(''), 403],
      [{ 'x-real-ip': '192.0.2.1' }, 403],
    ];
    for (const [headers, expected] of rows)
      expect([headers, await status('/', { ...RIGHT, ...headers })]).toEqual([headers, expected]);
    expect(await status('/', from('10.1.2.3'))).toBe(401);
  });

  it('refuses what an untrusted peer has forwarded', async () => {
    const { status } = await startGuarded({ ...LISTED, networks: ['127.0.0.0/8'] });
    expect(await status('/', AS_CI)).toBe(200);
    for (const name of ['x-forwarded-for', 'forwarded', 'x-real-ip', 'via', 'x-forwarded-proto'])
      expect(await status('/', { ...AS_CI, [name]: '127.0.0.1' })).toBe(403);
  });

  it('lets no password be tried from outside, and leaves open paths open', async () => {
    const auth = { ...LISTED, networks: ['10.0.0.0/8'], excludes: ['/open'] };
    const { url, status } = await startGuarded(auth, { options_passthrough: true });
    for (const path of ['/', '/_gateway/whoami', '/_gateway/login', '/_gateway/status', '/_gateway/auth'])
      expect([path, await status(path, basic('alice', 'a guess'))]).toEqual([path, 403]);
    expect((await postForm(`${url}/_gateway/login`, { ...FIELDS, password: 'a guess' })).status).toBe(403);
    expect([await status('/', {}, 'OPTIONS'), await status('/open')]).toEqual([403, 200]);
  });

  it('holds on a rule, under forward auth too', async () => {
    const rules = [{ includes: ['/admin/**'], networks: ['10.0.0.0/8'] }];
    const { url } = await startGuarded({ ...LISTED, rules }, { options_passthrough: true }, BEHIND_PROXY);
    async function ask(uri: string, ip: string, method = 'GET') {
      const headers = { ...AS_CI, ...from(ip), 'x-forwarded-uri': uri, 'x-forwarded-method': method };
      return (await send(`${url}/_gateway/auth`, { headers })).status;
    }
    expect([await ask('/', '192.0.2.1'), await ask('/admin/a', '10.0.0.1')]).toEqual([200, 200]);
    expect([await ask('/admin/a', '192.0.2.1'), await ask('/admin/a', '192.0.2.1', 'OPTIONS')]).toEqual([
      403, 403,
    ]);
  });
});
