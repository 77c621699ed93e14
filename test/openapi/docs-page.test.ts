import { expect, it } from 'vitest';
import { documentOf, federate, get, object, ref, text } from '../federation/support.js';
import { startBrowser } from '../support/browser.js';
import { describeWith } from '../support/needs.js';

describeWith(['chromium'], 'the docs page', () => {
  it(
    'shows an operation with all that it refers to, and resolves nothing else',
    { timeout: 120_000 },
    async () => {
      const document = documentOf(
        { '/pets': get(ref('Pet')), '/toys': get(ref('Toy')) },
        {
          Pet: object({ owner: ref('Owner') }),
          Owner: object({ nickname: { ...text, example: 'Addie' }, pet: ref('Pet') }),
          Toy: object({ colour: text }),
        },
      );
      const { url } = await federate({ shop: { document } });
      const { page, errors } = await startBrowser();
      // This records what the page's plugin passes on to Swagger UI's resolver.
      await page.route('**/docs/page.js', async (route) => {
        const watch = `{
        const start = window.SwaggerUIBundle;
        window.resolved = [];
        const watcher = ({ fn: { resolveSubtree } }) => ({ fn: { resolveSubtree(spec, ...rest) {
          window.resolved.push(Object.keys(spec.components?.schemas ?? {}));
          return resolveSubtree(spec, ...rest);
        } } });
        window.SwaggerUIBundle = (options) =>
          start({ ...options, plugins: options.plugins.map((plugin) => (system) => plugin(watcher(system))) });
      }`;
        const response = await route.fetch();
        await route.fulfill({ response, body: watch + (await response.text()) });
      });
      page.setDefaultTimeout(90_000);
      await page.goto(`${url}/_gateway/docs`);
      await page.locator('.opblock-summary-control', { hasText: '/pets' }).click();
      await page.locator('.responses-wrapper', { hasText: 'Addie' }).waitFor();
      const resolved = await page.evaluate<string[][]>('window.resolved');
      expect([...new Set(resolved.flat())]).toEqual(['Pet', 'Owner']);
      expect([errors, await page.locator('.errors-wrapper').count()]).toEqual([[], 0]);
    },
  );
});
