import { randomBytes } from 'node:crypto';
import type { Page } from 'playwright-core';
import { expect, it, vi } from 'vitest';
import { startBrowser } from '../support/browser.js';
import { send } from '../support/client.js';
import { describeWith } from '../support/needs.js';
import { startNginx } from '../support/nginx.js';
import { PASSWORD, startProvider } from '../support/provider.js';
import { freePort, startRoute } from '../support/servers.js';
import { skipAhead, SOON, startGuarded } from './setup.js';

// On a busy machine, starting a browser takes most of a test's usual time.
vi.setConfig({ testTimeout: 120_000 });

const DEEP_LINK = '/p.html?a=1&b=2#/x';

async function fillForm(page: Page, password = PASSWORD) {
  await page.getByLabel('Username').fill('alice');
  await page.getByLabel('Password').fill(password);
  await page.getByRole('button', { name: 'Sign in' }).click();
}

async function signOut(page: Page, url: string) {
  await page.goto(`${url}/_gateway/logout`);
  await page.getByRole('button', { name: 'Sign out' }).click();
}

describeWith(['chromium', 'nginx'], 'in a browser', () => {
  it('a user signs in with a 6 KB token, reaches a site on nginx, is refreshed, and signs out', async () => {
    const claims = { padding: randomBytes(3200).toString('base64') };
    const { oauth2, check, grants } = await startProvider({ claims, tokenSeconds: 600 });
    const site = await startNginx({ files: { 'p.html': '<h1>The site</h1>' } });
    const { url } = await startRoute({ upstream: site.url, auth: { oauth2, jwt_checks: [check] } });
    const { page, context, errors } = await startBrowser();

    await page.goto(url + DEEP_LINK);
    await fillForm(page, 'wrong');
    expect(await page.getByRole('alert').textContent()).toBe('Wrong username or password.');
    await fillForm(page);
    await page.getByRole('heading', { name: 'The site' }).waitFor();
    expect(page.url()).toBe(url + DEEP_LINK);
    const cookies = await context.cookies();
    expect(cookies.length).toBeGreaterThan(1);
    expect(await page.evaluate('document.cookie')).toBe('');

    skipAhead(550);
    expect((await page.goto(`${url}/p.html?again`))!.status()).toBe(200);
    // A request whose token is still good does not wait long for a new one.
    await expect.poll(() => page.reload().then(() => context.cookies()), SOON).not.toContainEqual(cookies[0]);
    expect(grants).toEqual(['password', 'password', 'refresh_token']);

    await signOut(page, url);
    expect(await page.getByRole('status').textContent()).toBe('You are signed out.');
    expect(await context.cookies()).toEqual([]);
    const cookie = cookies.map(({ name, value }) => `${name}=${value}`).join('; ');
    expect((await send(url, { headers: { cookie } })).status).toBe(401);
    expect(await page.evaluate("fetch('/p.html').then((answer) => answer.status)")).toBe(401);
    expect(errors).toEqual([]);
  });

  it('two tabs sign in by form, the later one first, and no password reaches the site', async () => {
    const { url, upstream } = await startGuarded({ basic_auth: [{ username: 'alice', password: PASSWORD }] });
    const { page: first, context } = await startBrowser({ javaScriptEnabled: false });
    const second = await context.newPage();
    await first.goto(`${url}/a`);
    await second.goto(`${url}/b`);
    for (const [page, path] of [
      [second, '/b'],
      [first, '/a'],
    ] as const) {
      await fillForm(page);
      await page.getByText('"ok"').waitFor();
      expect(page.url()).toBe(url + path);
    }
    expect(upstream.calls.filter(({ method, body }) => method !== 'GET' || body.length > 0)).toEqual([]);
  });

  it.each(['opaque', 'JWT'])(
    'two tabs sign in by OIDC with %s tokens, refresh, and sign out there too',
    async (kind) => {
      // Another host name makes the provider another site, as it is in production.
      const port = await freePort();
      const url = `http://localhost:${port}`;
      const options = {
        redirectUris: [`${url}/_gateway/callback`],
        opaque: kind === 'opaque',
        tokenSeconds: 600,
      };
      const { oidc, check, grants } = await startProvider(options);
      const auth = { oidc: { ...oidc, scopes: ['read'] }, scopes: ['read'], jwt_checks: [check] };
      const { seen } = await startGuarded(auth, {}, { listen: `127.0.0.1:${port}` });
      const { page: first, context, errors } = await startBrowser();
      const second = await context.newPage();
      const tabs = [
        [first, DEEP_LINK],
        [second, '/b'],
      ] as const;
      for (const [page, path] of tabs) {
        await page.goto(url + path);
        await page.getByRole('button', { name: 'single sign-on' }).click();
        await page.getByLabel('Account').fill('alice');
      }
      for (const [page, path] of tabs.toReversed()) {
        await page.getByRole('button').click();
        await page.getByText('"ok"').waitFor();
        expect(page.url()).toBe(url + path);
      }
      expect((await context.cookies(url)).map(({ name }) => name)).toEqual(['auth-site']);

      skipAhead(700);
      await first.goto(`${url}/later`);
      expect(grants.at(-1)).toBe('refresh_token');
      expect(seen()).toMatchObject({ 'x-aggregator-username': 'alice', 'x-aggregator-scopes': 'read' });

      await signOut(first, url);
      await first.getByRole('button', { name: 'Leave' }).waitFor();
      expect((await second.reload())!.status()).toBe(401);
      expect(errors).toEqual([]);
    },
  );
});
