import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { describeWith } from '../support/needs.js';
import { startNginx } from '../support/nginx.js';
import { service } from '../support/servers.js';
import { createIssuer } from '../support/tokens.js';
import { ALICE, HTML, logIn, startGuarded, startTokenEndpoint } from './setup.js';

const rules = [{ includes: ['/admin/**', '/café/**'], methods: ['DELETE'], scopes: ['admin'] }];

describe('_gateway/auth', () => {
  const issuer = createIssuer();

  it.each([
    ['GET', '/app/admin/x', 200],
    ['DELETE', '/app/other?admin', 200],
    ['DELETE', '/app/admin/x', 403],
    ['delete', '/APP//%61dmin', 403],
    ['DELETE', '/app/x//../admin', 403],
    ['POST', '/app/admin?_method=DELETE', 403],
    ['DELETE', Buffer.from('/app/café/x').toString('latin1'), 403],
    ['DELETE', Buffer.from('/app/thé/x').toString('latin1'), 200],
    ['DELETE', '/app/other?a, /app/admin', 403],
    ['POST', '/app/admin?a b&_method=DELETE', 403],
    ['DELETE', '', 403],
    ['', '/app/admin', 403],
  ])('answers for %s %s with %i', async (method, uri, expected) => {
    const { status } = await startGuarded({ jwt_checks: [issuer.check], rules }, { path: '/app' });
    const headers = { ...(await issuer.bearer()), 'x-forwarded-method': method, 'x-forwarded-uri': uri };
    expect(await status('/app/_gateway/auth', headers)).toBe(expected);
  });

  it('needs credentials whatever the path', async () => {
    const { status } = await startGuarded({ jwt_checks: [issuer.check], excludes: ['/**'] });
    expect(await status('/_gateway/auth', { 'x-forwarded-uri': '/open' })).toBe(401);
  });

  it("gives a cookie's token to a trusted proxy alone", async () => {
    const { auth } = await startTokenEndpoint();
    const answerWith = async (server) => {
      const { url } = await startGuarded(auth, {}, server);
      return (await send(`${url}/_gateway/auth`, { headers: await logIn(url) })).headers;
    };
    const direct = await answerWith({});
    expect([direct['x-aggregator-username'], direct.authorization]).toEqual(['alice', undefined]);
    expect((await answerWith({ trusted_proxies: ['127.0.0.1'] })).authorization).toMatch(/^Bearer eyJ/);
  });
});

describeWith(['nginx'], "the manual's nginx recipe", () => {
  it('shows the login page, names the user to the site, and applies the rules', async () => {
    const site = await service();
    const gateway = await startGuarded(
      { basic_auth: [ALICE], rules },
      {},
      { trusted_proxies: ['127.0.0.1'] },
    );
    const manual = readFileSync(new URL('../../docs/sign-in.md', import.meta.url), 'utf8');
    const server = /```nginx\n(.*?)```/s
      .exec(manual)![1]
      .replaceAll('http://127.0.0.1:8000', gateway.url)
      .replaceAll('http://127.0.0.1:8080', site.url);
    const { url } = await startNginx({ server });
    const page = await send(`${url}/p?a=1&b=2`, { headers: HTML });
    expect([page.status, page.text.includes('login?next=%2Fp%3Fa%3D1%26b%3D2')]).toEqual([401, true]);
    const headers = { ...(await logIn(url)), 'x-aggregator-username': 'root', 'x-forwarded-method': 'GET' };
    expect((await send(`${url}/admin/x`, { headers, method: 'POST', body: 'x' })).status).toBe(200);
    expect((await send(`${url}/admin/x`, { headers, method: 'DELETE' })).status).toBe(403);
    expect((await send(`${url}/_gateway/auth`, { headers })).status).toBe(404);
    expect(site.calls.map((call) => call.headers['x-aggregator-username'])).toEqual(['alice']);
  });
});
