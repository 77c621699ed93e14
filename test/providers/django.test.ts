import { generateKeyPairSync } from 'node:crypto';
import { expect, it } from 'vitest';
import { skipAhead } from '../auth/setup.js';
import { folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith, locate } from '../support/needs.js';
import { freePort } from '../support/servers.js';
import { APP, CALLBACK, CLIENT, startRecipe } from './recipe.js';

const TOOLKIT = 'python:oauth2_provider';

async function startToolkit() {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const folder = folderWith({ 'key.pem': privateKey.export({ type: 'pkcs8', format: 'pem' }) });
  const port = await freePort();
  const args = [
    'test/providers/django_provider.py',
    String(port),
    folder,
    CLIENT.id,
    CLIENT.secret,
    CALLBACK,
  ];
  await startDaemon(locate(TOOLKIT)!, args, port);
  return `http://127.0.0.1:${port}`;
}

describeWith([TOOLKIT], 'the real Django OAuth Toolkit', () => {
  it("signs a member in, refuses an outsider, refreshes and logs out, with the manual's recipe", async () => {
    const { newBrowser, seen, logText } = await startRecipe('Django OAuth Toolkit', await startToolkit());
    async function signIn(username: string) {
      const browser = newBrowser();
      const form = await browser.go('/_gateway/login?next=/report', {});
      expect(form.url, logText()).toContain('/accounts/login/');
      const csrfmiddlewaretoken = /value="(\w+)"/.exec(form.text)![1];
      const page = await browser.go(form.url, { username, password: 'open sesame', csrfmiddlewaretoken });
      return { ...browser, page };
    }

    expect((await signIn('eve')).page.status, logText()).toBe(403);
    const ada = await signIn('ada');
    expect(ada.page, logText()).toMatchObject({ status: 200, url: `${APP}/report` });
    const { authorization } = seen();

    skipAhead(700);
    expect((await ada.go('/')).status, logText()).toBe(200);
    expect(seen()['x-aggregator-username']).toBe('ada');
    expect(seen().authorization).not.toBe(authorization);

    const cookie = ada.cookies();
    await ada.go('/_gateway/logout', {});
    expect((await ada.request('/', undefined, cookie)).status).toBe(401);
  }, 60_000);
});
