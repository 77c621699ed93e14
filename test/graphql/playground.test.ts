import { expect, it } from 'vitest';
import { startBrowser } from '../support/browser.js';
import { send } from '../support/client.js';
import { describeWith } from '../support/needs.js';
import { startThree } from './services.js';

describeWith(['chromium'], 'the playground', () => {
  it('runs a query and shows the schema, loading nothing from elsewhere', async () => {
    const { url } = await startThree();
    const { page, errors } = await startBrowser();
    const requested = new Set<string>();
    page.on('request', (request) => requested.add(request.url()));
    await page.goto(url);
    await page.getByText('totalLikes: Int').waitFor();

    await page
      .getByLabel('Query')
      .fill('query($n: Int) {\n  users { name photos(first: $n) { url likes } }\n}');
    await page.getByLabel('Variables').fill('{ "n": 1 }');
    await page.getByRole('button', { name: 'Run' }).click();
    await page.getByText(/^200 in/).waitFor();
    const { data } = JSON.parse(await page.locator('#result').innerText());
    expect(data.users[0]).toEqual({ name: 'Ada', photos: [{ url: '/1.jpg', likes: 10 }] });

    await page.getByLabel('Schema').fill('karma');
    await page.getByText('Somebody with an account.').waitFor();
    await page.getByLabel('Variables').fill('{');
    await page.keyboard.press('Control+Enter');
    await page.getByText('The variables are not JSON').waitFor();
    expect([...requested]).toEqual([url]);
    expect(errors).toEqual([]);
  });
});

it('serves no playground when it is switched off', async () => {
  const { url } = await startThree({ graphql: { playground: false } });
  const answer = await send(url, { headers: { accept: 'text/html,*/*' } });
  expect([answer.status, answer.json()]).toEqual([400, { errors: [{ message: 'Missing query' }] }]);
});
