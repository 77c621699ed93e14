import type { Page } from 'playwright-core';
import { expect, it, vi } from 'vitest';
import { startBrowser } from '../support/browser.js';
import { describeWith } from '../support/needs.js';
import { startProvider } from '../support/provider.js';
import { freePort, service, startGateway } from '../support/servers.js';
import { FRONT_PROXIES } from './front-proxies.js';

// On a busy machine, starting a browser takes most of a test's usual time.
vi.setConfig({ testTimeout: 120_000 });

const ACCOUNTS = {
  alice: { email: 'alice@corp.test', email_verified: true, groups: ['staff', 'ops'] },
  bob: { email: 'bob@corp.test', email_verified: true, groups: ['staff'] },
  eve: { email: 'eve@corp.test', email_verified: true, groups: [] },
};

async function signInAs(page: Page, account: string) {
  await page.getByLabel('Account').fill(account);
  await page.getByRole('button', { name: 'Continue' }).click();
}

for (const front of [undefined, ...FRONT_PROXIES]) {
  describeWith(
    ['chromium', ...(front ? [front.name] : [])],
    `two subdomains behind ${front?.name ?? 'the gateway'}`,
    () => {
      it('open with one sign-in, refuse outsiders with a way on, and close with one logout', async () => {
        const port = await freePort();
        const [wiki, ops] = ['wiki', 'ops'].map((name) => `http://${name}.corp.test:${port}`);
        const redirectUris = [wiki, ops].map((url) => `${url}/_gateway/callback`);
        const provider = await startProvider({ redirectUris, accounts: ACCOUNTS, forUserinfo: true });
        const site = await service(({ headers }) => `Hello ${String(headers['x-aggregator-username'])}`);
        const route = (name: string, group: string) => ({
          name,
          hosts: [`${name}.corp.test`],
          upstream: front ? undefined : site.url,
          auth: {
            oidc: { ...provider.oidc, username_claim: 'email', auto_redirect: true },
            session: { name: 'corp', domain: 'corp.test' },
            allow: { emails: ['*@corp.test'], claims: { groups: [group] } },
          },
        });
        const gateway = await startGateway({
          server: front ? { trusted_proxies: ['127.0.0.1'] } : { listen: `127.0.0.1:${port}` },
          routes: [route('wiki', 'staff'), route('ops', 'ops')],
        });
        await front?.start(gateway.url, site.url, port);
        const { page, context, errors } = await startBrowser();
        const another = page.getByRole('button', { name: 'Use another account' });

        await page.goto(`${wiki}/page?a=1`, { waitUntil: 'commit' });
        await signInAs(page, 'eve');
        expect(await page.getByRole('alert').textContent()).toContain('You signed in as eve@corp.test');
        await another.click();
        await signInAs(page, 'bob');
        await page.getByText('Hello bob@corp.test').waitFor();
        expect(page.url()).toBe(`${wiki}/page?a=1`);

        expect((await page.goto(`${ops}/deploy`))!.status()).toBe(403);
        expect(await page.getByRole('alert').textContent()).toContain('You are signed in as bob@corp.test');
        await another.click();
        await signInAs(page, 'alice');
        await page.getByText('Hello alice@corp.test').waitFor();
        expect(page.url()).toBe(`${ops}/deploy`);
        expect(await (await page.goto(wiki))!.text()).toBe('Hello alice@corp.test');
        expect(provider.grants).toHaveLength(3);

        const cookies = await context.cookies(wiki);
        await page.goto(`${wiki}/_gateway/logout`);
        await page.getByRole('button', { name: 'Sign out' }).click();
        await page.getByRole('button', { name: 'Leave' }).waitFor();
        expect(await context.cookies([wiki, ops])).toEqual([]);
        // Even a copy of the cookie is worth nothing now.
        await context.addCookies(cookies);
        for (const url of [wiki, ops]) {
          await page.goto(`${url}/_gateway/login`);
          expect(await page.evaluate("fetch('/data').then((response) => response.status)")).toBe(401);
        }
        expect(errors).toEqual([]);
      });
    },
  );
}
