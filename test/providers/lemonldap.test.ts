import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it, vi } from 'vitest';
import { skipAhead } from '../auth/setup.js';
import { send } from '../support/client.js';
import { describeWith } from '../support/needs.js';
import { REPORTS_SECRET, startLemonLdap } from './lemonldap.js';
import { APP, SECTIONS, startRecipe } from './recipe.js';

vi.setConfig({ testTimeout: 60_000 });

const HEADING = 'LemonLDAP::NG';

/** The values of a page's hidden inputs. */
function hiddenIn({ text }: { text: string }) {
  const inputs = text.matchAll(/<input[^>]*type="hidden"[^>]*name="(\w+)"[^>]*value="([^"]*)"/g);
  return Object.fromEntries([...inputs].map(([, name, value]) => [name, value]));
}

async function start(portal: { url: string }, heading = HEADING, edit?: (text: string) => string) {
  const app = await startRecipe(heading, portal.url, edit);
  async function signIn(user: string) {
    const browser = app.newBrowser();
    const form = await browser.go('/_gateway/login?next=/report', {});
    const page = await browser.go(form.url, { ...hiddenIn(form), user, password: user });
    return { ...browser, page };
  }
  /** Runs the manual's command, and calls the site with the token. */
  async function callAsMachine() {
    const command = /^curl .*/m
      .exec(SECTIONS.get(HEADING)!)![0]
      .replace('https://id.example.com', portal.url);
    const env = { PATH: process.env.PATH, REPORTS_SECRET };
    const { stdout } = await promisify(execFile)('sh', ['-c', command], { env });
    const authorization = `Bearer ${JSON.parse(stdout).access_token}`;
    return send(`${app.url}/report`, { headers: { host: new URL(APP).host, authorization } });
  }
  return { ...app, signIn, callAsMachine, caller: () => app.seen()['x-aggregator-username'] };
}

describeWith(['perl:Lemonldap::NG::Portal', 'plackup', 'curl'], 'the real LemonLDAP::NG', () => {
  it('shares a route between people and a machine, and refuses an outsider and a leaver', async () => {
    const portal = await startLemonLdap();
    const { signIn, callAsMachine, caller, seen, logText } = await start(portal);
    expect((await signIn('rtyler')).page.status, logText()).toBe(403);
    const member = await signIn('dwho');
    expect(member.page, logText()).toMatchObject({ status: 200, url: `${APP}/report` });
    const { authorization } = seen();
    expect([(await callAsMachine()).status, caller()], logText()).toEqual([200, 'reports']);

    skipAhead(700);
    expect([(await member.go('/')).status, caller()], logText()).toEqual([200, 'dwho']);
    expect(seen().authorization).not.toBe(authorization);
    portal.emptyGroup();
    skipAhead(700);
    expect((await member.go('/')).status, logText()).toBe(403);
  });

  it('signs in and out with the recipe for any provider', async () => {
    const { signIn, caller, logText } = await start(await startLemonLdap(), 'Any OIDC provider');
    expect((await signIn('rtyler')).page.status, logText()).toBe(403);
    const member = await signIn('dwho');
    skipAhead(700);
    expect([(await member.go('/')).status, caller()], logText()).toEqual([200, 'dwho']);

    const cookie = member.cookies();
    const question = await member.go('/_gateway/logout', {});
    const { confirm } = hiddenIn(question);
    expect((await member.go(question.url, { confirm })).url).toBe(`${APP}/`);
    expect((await member.request('/', undefined, cookie)).status).toBe(401);
    expect((await member.go('/_gateway/login', {})).text).toContain('name="password"');
  });

  it("needs bearer_only once people's access tokens are JWTs too", async () => {
    const portal = await startLemonLdap((text) =>
      text.replace('- Bypass consent', '- Use JWT format for Access Token: On\n$&'),
    );
    const without = await start(portal, HEADING, (text) => text.replace('bearer_only: true', ''));
    expect((await without.signIn('dwho')).page.status).toBe(502);
    const { signIn, callAsMachine, caller, logText } = await start(portal);
    expect([(await signIn('dwho')).page.status, caller()], logText()).toEqual([200, 'dwho']);
    expect([(await callAsMachine()).status, caller()], logText()).toEqual([200, 'reports']);
  });

  it('keeps a leaver in without offline access, as the manual warns', async () => {
    const portal = await startLemonLdap((text) => text.replace('Allow offline access', 'Use refresh tokens'));
    const { signIn, seen, logText } = await start(portal);
    const leaver = await signIn('dwho');
    const { authorization } = seen();
    portal.emptyGroup();
    skipAhead(700);
    expect((await leaver.go('/')).status, logText()).toBe(200);
    expect(seen().authorization).not.toBe(authorization);
  });
});
