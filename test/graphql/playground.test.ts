import { expect, it } from 'vitest';
import { startBrowser } from '../support/browser.js';
import { send } from '../support/client.js';
import { describeWith } from '../support/needs.js';
import { startThree } from './services.js';

const auth = { basic_auth: [{ username: 'ada', password: 'a long password' }] };

describeWith(['chromium'], 'the playground', () => {
  it('completes, marks errors, runs and remembers a query, behind the login and from one host', async () => {
    const { url } = await startThree({ auth });
    const { page, errors } = await startBrowser();
    const origins = new Set<string>();
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    await page.goto(url);
    await page.getByLabel('Username').fill('ada');
    await page.getByLabel('Password', { exact: true }).fill('a long password');
    await page.keyboard.press('Enter');

    await page.getByRole('button', { name: 'Show Documentation Explorer' }).click();
    await page.getByRole('link', { name: 'User', exact: true }).click();
    await page.getByText('Somebody with an account.').waitFor();

    const write = async (query: string) => {
      await page.locator('.graphiql-query-editor .CodeMirror').click();
      await page.keyboard.press('Control+a');
      await page.keyboard.insertText(query);
    };
    await write('{ unknown }');
    await page.locator('.CodeMirror-lint-mark-error', { hasText: 'unknown' }).waitFor();

    await write('{ users { name karma } tota');
    await page.keyboard.press('l');
    await page.locator('.CodeMirror-hint', { hasText: 'totalLikes' }).click();
    // A click on a hint takes the focus, and CodeMirror takes it back on a timer. Text typed before that is lost.
    await page.locator('.graphiql-query-editor textarea:focus').waitFor({ state: 'attached' });
    await page.keyboard.insertText(' }');
    // GraphiQL saves an edit after a pause, and its history takes the saved query.
    await page.waitForFunction(() =>
      Object.values(localStorage).includes('{ users { name karma } totalLikes }'),
    );
    await page.keyboard.press('Control+Enter');
    await page.locator('.result-window', { hasText: /"name":\s"Ada".*"totalLikes":\s60/s }).waitFor();

    await page.reload();
    await page.getByRole('button', { name: 'Show History' }).click();
    await page.locator('.graphiql-history-item', { hasText: 'totalLikes' }).waitFor();
    expect([...origins]).toEqual([new URL(url).origin]);
    expect(errors).toEqual([]);
  }, 90_000);
});

it('serves its files to those who are signed in, and only once', async () => {
  const { url } = await startThree({ auth });
  const headers = { authorization: `Basic ${btoa('ada:a long password')}` };
  for (const file of [`${url}?playground=app.js`, `${url}?playground=app.css`]) {
    expect((await send(file)).status).toBe(401);
    const { etag } = (await send(file, { headers })).headers;
    expect((await send(file, { headers: { ...headers, 'if-none-match': etag } })).status).toBe(304);
  }
});

it('serves no playground when it is switched off', async () => {
  const { url } = await startThree({ graphql: { playground: false } });
  for (const search of ['', '?playground=app.js']) {
    const answer = await send(url + search, { headers: { accept: 'text/html,*/*' } });
    expect([answer.status, answer.json()]).toEqual([400, { errors: [{ message: 'Missing query' }] }]);
  }
});
