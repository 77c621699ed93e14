import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { createIssuer } from '../support/tokens.js';
import { ALICE, cookiesOf, FIELDS, HTML, logIn, postForm, SOON, startGuarded } from './setup.js';

const auth = { basic_auth: [ALICE] };

describe('a request without credentials', () => {
  it('gets the login page in a browser, whose form leads back to the same URL', async () => {
    const { url } = await startGuarded(auth, { path: '/app' });
    const page = await send(`${url}/app/p?a=1&b=2`, { headers: HTML });
    expect(page.status).toBe(401);
    expect(page.headers['www-authenticate']).toBe('Cookie realm="site"');
    const action = /action="([^"]+)"/.exec(page.text)![1];
    expect(action).toBe('/app/_gateway/login?next=%2Fapp%2Fp%3Fa%3D1%26b%3D2');
    const answer = await postForm(url + action, FIELDS);
    expect([answer.status, answer.headers.location]).toEqual([303, '/app/p?a=1&b=2']);
  });

  it('gets problem JSON elsewhere, and Basic is offered to no browser', async () => {
    const { url } = await startGuarded({ ...auth, jwt_checks: [createIssuer().check] });
    const answer = await send(url);
    expect(answer.json().status).toBe(401);
    expect(answer.headers['www-authenticate']).toBe(
      'Basic realm="site", charset="UTF-8", Bearer realm="site"',
    );
    for (const headers of [{ 'sec-fetch-mode': 'cors' }, { 'user-agent': 'Mozilla/5.0' }]) {
      expect((await send(url, { headers })).headers['www-authenticate']).toBe('Bearer realm="site"');
    }
  });

  it('gets no form where tokens are the only way in', async () => {
    const { url } = await startGuarded({ jwt_checks: [createIssuer().check] });
    const page = await send(url, { headers: HTML });
    expect([page.status, page.text.includes('<form')]).toEqual([401, false]);
  });
});

describe('the form', () => {
  it('shows a message after a wrong password, and keeps the name, escaped', async () => {
    const { url, logText } = await startGuarded(auth);
    const answer = await postForm(`${url}/_gateway/login`, { username: '"><b>', password: 'hunter2' });
    expect([answer.status, answer.headers['set-cookie']]).toEqual([401, undefined]);
    expect(answer.text).toContain('Wrong username or password.');
    expect(answer.text).toContain('value="&#34;&#62;&#60;b&#62;"');
    await expect.poll(logText, SOON).toContain('unknown user');
    expect(answer.text + logText()).not.toContain('hunter2');
  });

  it('works at any protected URL, and the password does not reach the site', async () => {
    const { url, upstream, status } = await startGuarded(auth);
    const answer = await postForm(`${url}/deep?x=1`, FIELDS);
    expect([answer.status, answer.headers.location]).toEqual([303, '/deep?x=1']);
    expect((await postForm(`${url}/deep`, { comment: 'hello' })).status).toBe(401);
    expect((await postForm(`${url}/deep`, { comment: 'x'.repeat(40_000) })).status).toBe(401);
    expect(upstream.calls).toEqual([]);
    expect(await status('/deep', cookiesOf(answer))).toBe(200);
  });

  it.each([
    { origin: 'https://other.test' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
  ])('refuses a post with %j', async (headers) => {
    const { url } = await startGuarded(auth);
    for (const path of ['/_gateway/login', '/_gateway/logout', '/page']) {
      const answer = await postForm(url + path, FIELDS, headers);
      expect([answer.status, answer.headers['set-cookie']]).toEqual([403, undefined]);
    }
  });

  it('refuses a body that is too large or no form', async () => {
    const { url } = await startGuarded(auth);
    const login = `${url}/_gateway/login`;
    expect((await postForm(login, { username: 'x'.repeat(40_000) })).status).toBe(413);
    expect((await postForm(login, FIELDS, { 'content-type': 'text/plain' })).status).toBe(415);
  });

  it('gives no cookie to a user who lacks the scope', async () => {
    const { url } = await startGuarded({ ...auth, scopes: ['admin'] });
    const answer = await postForm(`${url}/_gateway/login`, FIELDS);
    expect([answer.status, answer.headers['set-cookie']]).toEqual([403, undefined]);
  });

  it.each([
    [{ trusted_proxies: ['127.0.0.1'] }, '/edge', true],
    [{ public_url: 'https://app.test/public' }, '/public', true],
    [{}, '', false],
  ])('works where TLS ends in front, with %j', async (server, prefix, isSecure) => {
    const { url } = await startGuarded(auth, {}, server);
    const forwarded = { 'x-forwarded-proto': 'https', 'x-forwarded-prefix': '/edge' };
    const headers = { host: 'app.test', origin: 'https://app.test', ...forwarded };
    const answer = await postForm(`${url}/_gateway/login`, FIELDS, headers);
    expect([answer.status, answer.headers.location]).toEqual([303, `${prefix}/`]);
    expect(answer.headers['set-cookie']![0].endsWith('; Secure')).toBe(isSecure);
  });

  it.each([
    [{ referer: '/edit?id=7' }, '/edit?id=7'],
    [{ referer: 'https://other.test/edit' }, '/'],
    [{}, '/'],
  ])(
    'after a post with %j that came too late, leads to %s',
    async ({ referer }: { referer?: string }, next) => {
      const { url } = await startGuarded(auth);
      const headers = { ...HTML, ...(referer && { referer: new URL(referer, url).href }) };
      const page = await postForm(`${url}/save`, { title: 'x' }, headers);
      const action = /action="([^"]+)"/.exec(page.text)![1];
      expect([page.status, (await postForm(url + action, FIELDS)).headers.location]).toEqual([401, next]);
    },
  );

  it('logs both origins when it comes from the wrong one, and names public_url', async () => {
    const { url, logs } = await startGuarded(auth);
    expect((await postForm(`${url}/_gateway/login`, FIELDS, { origin: 'https://wiki.test' })).status).toBe(
      403,
    );
    await expect.poll(logs, SOON).toContainEqual(
      expect.objectContaining({
        origin: 'https://wiki.test',
        expected: url,
        msg: expect.stringContaining('public_url'),
      }),
    );
  });

  it('offers a way out to a signed-in user who lacks the scope of a page', async () => {
    const { url } = await startGuarded({ ...auth, rules: [{ includes: ['/admin'], scopes: ['admin'] }] });
    const page = await send(`${url}/admin`, { headers: { ...HTML, ...(await logIn(url)) } });
    expect([page.status, page.text.includes('action="/_gateway/logout"')]).toEqual([403, true]);
  });
});

describe('a custom template', () => {
  const template = '<h1>%s</h1><form style="width:100%%" action="%s"></form>50% %[1]s';

  it('takes the title-cased name and the action, escaped', async () => {
    const { url } = await startGuarded({ ...auth, login_page_template: template }, { name: 'my-<shop>' });
    expect((await send(`${url}/a'`, { headers: HTML })).text).toBe(
      '<h1>My-&#60;Shop&#62;</h1><form style="width:100%" action="/_gateway/login?next=%2Fa&#39;"></form>50% My-&#60;Shop&#62;',
    );
  });

  it('comes from a file, and shows a failure inside its form', async () => {
    const path = `${folderWith({ 'login.html': template })}/login.html`;
    const { url } = await startGuarded({ ...auth, login_page_template_path: path });
    const answer = await postForm(`${url}/_gateway/login`, { username: 'alice', password: 'no' });
    expect(answer.text).toMatch(/^<h1>Site<\/h1><form[^>]+><p[^>]+role="alert">Wrong username/);
  });
});
