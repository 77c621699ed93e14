import { expect, it, onTestFinished } from 'vitest';
import { startDemo } from '../../src/demo/demo.js';
import { startBrowser } from '../support/browser.js';
import { describeWith } from '../support/needs.js';

const PATIENT = { timeout: 20_000 };

async function signInAt(path: string) {
  const demo = await startDemo(0);
  onTestFinished(() => demo.close());
  const { page, errors } = await startBrowser();
  const origins = new Set<string>();
  page.on('request', (request) => origins.add(new URL(request.url()).origin));
  await page.goto(demo.url + path);
  await page.fill('[name=username]', demo.username);
  await page.fill('[name=password]', demo.password);
  await page.keyboard.press('Enter');
  return { page, errors, origins, url: demo.url };
}

describeWith(['chromium'], 'the demo in a browser', () => {
  it('switches strategy and targets on the front page', { timeout: 90_000 }, async () => {
    const { page, errors } = await signInAt('/');
    const answer = () => expect.poll(() => page.textContent('#answer'), PATIENT);
    await answer().toContain('Gooseneck kettle');
    await page.selectOption('#path', '/orders/1');
    await answer().toContain('user_id');
    await page.check('[name=include][value=user]');
    await answer().toContain('Sample user two');
    await page.selectOption('#path', '/users/1');
    await answer().toContain('Gooseneck kettle');
    await page.uncheck('[value=products]');
    await answer().not.toContain('Gooseneck kettle');
    await page.check('[value=keyed]');
    await answer().toMatch(/^\{\s+"users": \{/);
    expect(errors).toEqual([]);
  });

  it('tries operations out in Swagger UI, merged and for one service', { timeout: 90_000 }, async () => {
    const { page, errors, origins, url } = await signInAt('/_gateway/docs');
    async function tryOut(method: string, body?: string) {
      const operation = page.locator(`.opblock-${method}`, { hasText: '{user_id}' });
      await operation.locator('.opblock-summary-control').click();
      await operation.getByRole('button', { name: 'Try it out' }).click();
      await operation.getByPlaceholder('user_id').fill('1');
      if (body) await operation.locator('textarea').fill(body);
      await operation.getByRole('button', { name: 'Execute' }).click();
      return operation.locator('.live-responses-table .highlight-code').first().textContent();
    }
    expect(await tryOut('get')).toContain('Gooseneck kettle');
    expect(await tryOut('put', '{"name":"Renamed"}')).toContain('Renamed');
    const composite = page.locator('.opblock-get', { hasText: '/receipts' });
    await composite.locator('.opblock-summary-control').click();
    await composite.getByRole('button', { name: 'Try it out' }).click();
    await composite.getByPlaceholder('id', { exact: true }).fill('1');
    await composite.getByRole('button', { name: 'Execute' }).click();
    expect(await composite.locator('.live-responses-table .highlight-code').first().textContent()).toContain(
      '"buyer"',
    );
    await page.selectOption('#picker', 'users');
    const alone = await tryOut('get');
    expect(alone).toContain('Renamed');
    expect(alone).not.toContain('reviews');
    expect([...origins].filter((origin) => origin !== 'null')).toEqual([url]);
    expect(errors).toEqual([]);
  });
});
