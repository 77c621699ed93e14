import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { service, startGateway } from '../support/servers.js';
import { startScripted, startScriptedProvider } from './scripted-provider.js';
import { ALICE, cookiesOf, FIELDS, logIn, postForm, skipAhead, startGuarded } from './setup.js';

async function startRoutes(auths: Record<string, object>) {
  const upstream = await service();
  const routes = Object.entries(auths).map(([name, auth]) => ({
    name,
    path: `/${name}`,
    upstream: upstream.url,
    auth,
  }));
  const { url } = await startGateway({ routes });
  const statuses = (headers) =>
    Promise.all(routes.map(async ({ path }) => (await send(`${url}${path}/`, { headers })).status));
  return { url, upstream, statuses };
}

describe('routes with one session name', () => {
  const session = { name: 'corp' };

  it('share a login and its logout, and keep their own users and scopes', async () => {
    const auth = { basic_auth: [ALICE], session };
    const { url, upstream, statuses } = await startRoutes({
      a: auth,
      b: auth,
      admins: { ...auth, scopes: ['admin'] },
      others: { session, basic_auth: [{ ...ALICE, password: 'another password' }] },
      apart: { basic_auth: [ALICE] },
    });
    const headers = await logIn(`${url}/a`);
    expect(headers.cookie).toMatch(/^auth-corp=/);
    expect(await statuses(headers)).toEqual([200, 200, 403, 401, 401]);
    expect(upstream.calls.map((call) => call.headers.cookie)).toEqual([undefined, undefined]);
    await postForm(`${url}/b/_gateway/logout`, {}, headers);
    expect(await statuses(headers)).toEqual([401, 401, 401, 401, 401]);
  });

  it('each end it at their own session_ttl, also once they have seen its cookie', async () => {
    const auth = { basic_auth: [ALICE], session };
    const { url, statuses } = await startRoutes({ long: auth, short: { ...auth, session_ttl: '1m' } });
    const headers = await logIn(`${url}/long`);
    expect(await statuses(headers)).toEqual([200, 200]);
    skipAhead(61);
    expect(await statuses(headers)).toEqual([200, 401]);
  });

  it('keep the claims that any of them reads, and refresh once for all', async () => {
    const { oidc, script, signIn, calls } = await startScriptedProvider();
    const { url, statuses } = await startRoutes({
      a: { oidc, session },
      ops: { oidc, session, allow: { claims: { groups: ['ops'] } } },
      dev: { oidc, session, allow: { claims: { teams: ['dev'] } } },
    });
    script.userinfo = { groups: ['ops'] };
    const headers = cookiesOf(await signIn(`${url}/a`));
    expect(await statuses(headers)).toEqual([200, 200, 403]);
    skipAhead(700);
    expect(await statuses(headers)).toEqual([200, 200, 403]);
    expect(calls.filter(({ body }) => body.includes('grant_type=refresh_token'))).toHaveLength(1);
  });
});

describe('session.domain', () => {
  const session = { domain: '.Corp.test' };

  it.each([
    ['a.corp.test:8000', true],
    ['corp.test', true],
    ['notcorp.test', false],
  ])('is named in the cookies for %s: %s', async (host, isNamed) => {
    const { url } = await startGuarded({ basic_auth: [ALICE], session });
    const answers = [
      await postForm(`${url}/_gateway/login`, FIELDS, { host }),
      await postForm(`${url}/_gateway/logout`, {}, { host }),
    ];
    expect(answers.map(({ headers }) => headers['set-cookie']![0].includes('; Domain=corp.test;'))).toEqual([
      isNamed,
      isNamed,
    ]);
  });

  it.each([
    ['wiki.corp.test', 'http://wiki.corp.test/p'],
    ['id.corp.test', '/p'],
    ['else.test', '/p'],
  ])('lets one redirect_uri serve all its hosts: from %s back to %s', async (host, location) => {
    const { url, provider } = await startScripted(
      { session },
      { redirect_uri: 'http://id.corp.test/_gateway/callback' },
    );
    expect((await provider.signIn(url, { host })).headers.location).toBe(location);
  });
});
