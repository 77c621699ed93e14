import { describe, expect, it } from 'vitest';
import { configForServices } from '../../src/cli/services.js';
import { never } from '../aggregate/support.js';
import { documentOf, federate, get, object } from '../federation/support.js';
import { startGraph, yoga } from '../graphql/services.js';
import { startBrowser } from '../support/browser.js';
import { send } from '../support/client.js';
import { describeWith } from '../support/needs.js';
import { freePort, service, startGateway, startRoute } from '../support/servers.js';

const SOON = { timeout: 20_000 };
const basic_auth = ['ada', 'bob'].map((username) => ({ username, password: 'pw' }));

const live = async (url: string, auth?: string) =>
  (await send(`${url}/_gateway/status?live`, { auth })).json();
const rowOf = async (url: string) => (await live(url)).services.replaceAll(/(<.*?>|\s)+/g, ' ').trim();

describe("a service's state", () => {
  it('is up at the first look after an outage that only callers saw', async () => {
    const port = await freePort();
    const { url } = await startRoute({ identifier: 'a', upstream: `http://127.0.0.1:${port}` });
    expect((await send(url)).status).toBe(502);
    await service(undefined, port);
    await expect.poll(() => rowOf(url), SOON).toMatch(/^a Up 1 100.0 %/);
  });

  it('is down, in the metrics too, when it hangs; callers still reach it, and viewers share one probe', async () => {
    const [hung, port] = [
      await service(({ method }) => (method === 'HEAD' ? never() : 'fine')),
      await freePort(),
    ];
    const route = { identifier: 'a', upstream: hung.url, timeout: '1s' };
    const { url } = await startRoute(route, { admin_listen: `127.0.0.1:${port}` });
    await Promise.all(Array.from({ length: 5 }, () => live(url)));
    await expect.poll(() => hung.calls.length, SOON).toBe(1);
    await expect.poll(() => rowOf(url), SOON).toMatch(/^a Down 0/);
    expect((await send(`http://127.0.0.1:${port}/metrics`)).text).toContain(
      'instances_up{route="site",endpoint="a"} 0',
    );
    expect((await send(url)).text).toBe('fine');
    expect(await rowOf(url)).toMatch(/^a Up 1 0.0 %/);
  });

  it('counts no search for a document as a call, and a 200 that is not JSON as a failure', async () => {
    const site = await service(() => '<html>');
    const { url } = await startRoute({
      aggregate_endpoints: [{ identifier: 'a', url: site.url, openapi: 'auto' }],
      aggregation: { always: true },
    });
    await expect.poll(() => site.calls.length, SOON).toBeGreaterThan(5);
    expect(await rowOf(url)).toMatch(/^a Up 0/);
    const merging = await startRoute({
      aggregate_endpoints: [{ identifier: 'a', url: site.url }],
      aggregation: { always: true, strategy: 'merge' },
    });
    await send(merging.url);
    expect(await rowOf(merging.url)).toMatch(/^a Failing 1 100.0 %/);
  });
});

it('a broken 200 is a failure in a read that one service declares, too', async () => {
  const content = {
    'application/json': { schema: { type: 'object', properties: { a: { type: 'string' } } } },
  };
  const paths = { '/x': { get: { responses: { 200: { description: '', content } } } } };
  const site = await service(({ url }) => (url === '/doc' ? { openapi: '3.1.0', paths } : '{"a":'));
  const { url } = await startRoute({
    aggregate_endpoints: [{ identifier: 'a', url: site.url, openapi: '/doc' }],
    aggregation: { always: true, strategy: 'merge' },
  });
  await send(`${url}/x?fields=a`);
  expect(await rowOf(url)).toMatch(/^a Failing 1 100.0 %/);
});

describe('the recent requests', () => {
  it("are the viewer's own, on this route, with their queries", async () => {
    const upstream = `${(await service()).url}?own=secret`;
    const routes = ['a', 'b'].map((name) => ({ name, path: `/${name}`, upstream, auth: { basic_auth } }));
    const { url } = await startGateway({ routes });
    await send(`${url}/a/first?q=1`, { auth: 'ada:pw' });
    await send(`${url}/a/bobs`, { auth: 'bob:pw' });
    await send(`${url}/b/elsewhere`, { auth: 'ada:pw' });
    await send(`${url}/a/second`, { auth: 'ada:pw', method: 'POST' });
    expect((await live(`${url}/a`, 'ada:pw')).requests).toMatchObject([
      { method: 'POST', url: '/second', status: 200 },
      { method: 'GET', url: '/first?q=1', calls: [{ path: '/first', query: '?q=1', status: 200 }] },
    ]);
    expect((await live(`${url}/a`, 'bob:pw')).requests).toMatchObject([{ url: '/bobs' }]);
    expect((await send(`${url}/a/_gateway/status?live`)).status).toBe(401);
  });

  it('name the service that failed a read which it alone declares', async () => {
    const stock = { document: documentOf({ '/items': get(object({})) }) };
    const { url } = await federate({ stock }, { auth: { basic_auth } });
    await send(`${url}/items`, { auth: 'ada:pw' });
    expect((await live(url, 'ada:pw')).requests).toMatchObject([{ status: 404, failed: 'stock=404' }]);
  });

  it('are not kept without a login, and are bounded with one', async () => {
    const upstream = (await service()).url;
    const [open, closed] = [
      await startRoute({ upstream }),
      await startRoute({ upstream, auth: { basic_auth } }),
    ];
    await send(`${open.url}/x`);
    expect((await live(open.url)).requests).toEqual([]);
    await live(closed.url, 'ada:pw');
    for (let n = 0; n < 30; n++) await send(`${closed.url}/${n}/${'x'.repeat(1000)}`, { auth: 'ada:pw' });
    const { requests } = await live(closed.url, 'ada:pw');
    expect([requests.length, requests[0].url.length, requests[0].url.slice(0, 4)]).toEqual([20, 301, '/29/']);
  });

  it.each([
    [{}, '?key=…&id=7'],
    [{ private_fields: { 'Thing.owner': 'nobody' } }, '?key=…&id=…'],
  ])("hide the config's values, and with %j show the query %s", async (more, query) => {
    const components = { schemas: { Thing: { type: 'object', properties: { owner: { type: 'string' } } } } };
    const content = { 'application/json': { schema: { $ref: '#/components/schemas/Thing' } } };
    const parameters = ['key', 'id'].map((name) => ({ name, in: 'query', schema: { type: 'string' } }));
    const paths = { '/things': { get: { parameters, responses: { 200: { description: '', content } } } } };
    const things = await service(({ url }) =>
      url === '/doc' ? { openapi: '3.1.0', paths, components } : {},
    );
    const { url } = await startRoute({
      aggregate_endpoints: [{ identifier: 'a', url: things.url, openapi: '/doc' }],
      aggregation: {
        always: true,
        strategy: 'merge',
        composites: [{ path: '/both/{id}', parts: { thing: '/things?key=s3cret&id={id}' } }],
        ...more,
      },
      auth: { basic_auth },
    });
    await send(`${url}/both/7`, { auth: 'ada:pw' });
    expect((await live(url, 'ada:pw')).requests).toMatchObject([{ calls: [{ query }] }]);
  });
});

it('the schema warnings name a subgraph that is left out', async () => {
  const { url } = await startGraph([
    await yoga('type Query { a: Int }'),
    await yoga('type Query { a: [Int] }'),
  ]);
  await expect
    .poll(async () => (await send(`${url}/_gateway/status`)).text, SOON)
    .toContain('The schema of graphql-2 is left out. Query.a is Int in graphql-1');
});

it('the GraphQL route of --services links to the docs unless they need a login, and the log names the status page', async () => {
  const [rest, graph] = [
    await service(() => ({ openapi: '3.1.0', paths: {} })),
    await yoga('type Query { a: Int }'),
  ];
  const { routes } = await configForServices(`${rest.url},${graph.url}`, {});
  const linksAt = async (url: string) =>
    [
      ...(await send(url, { headers: { accept: 'text/html' } })).text.matchAll(/href="(\S*)" aria-current/g),
    ].map(([, href]) => href);
  const { url, logs } = await startGateway({ routes });
  expect(await linksAt(`${url}/_gateway/docs`)).toEqual([
    '/_gateway/docs',
    '/_gateway/graphql',
    '/_gateway/status',
  ]);
  expect(await linksAt(`${url}/graphql`)).toEqual(['/_gateway/docs', '/graphql', '/graphql/_gateway/status']);
  expect(logs()).toContainEqual(
    expect.objectContaining({ msg: 'status page', url: `${url}/_gateway/status` }),
  );
  const guarded = await startGateway({ routes: [{ ...routes[0], auth: { basic_auth } }, routes[1]] });
  expect(await linksAt(`${guarded.url}/graphql`)).toEqual(['/graphql', '/graphql/_gateway/status']);
});

describeWith(['chromium'], 'the open status page', () => {
  it(
    'shows a stopped service as down and then as up, with no traffic and no reload',
    { timeout: 90_000 },
    async () => {
      const answer = () => ({ openapi: '3.1.0', paths: {} });
      const users = await service(answer);
      const { url } = await startGateway({
        routes: (await configForServices(`users=${users.url}`, {})).routes,
      });
      const { page, errors } = await startBrowser();
      await page.goto(`${url}/_gateway/status`);
      let loads = 0;
      page.on('load', () => loads++);
      const shows = (name: string) => page.getByRole('cell', { name }).waitFor({ timeout: 10_000 });
      await shows('Up');
      await users.close();
      await shows('Down');
      await service(answer, users.port);
      await shows('Up');
      expect([loads, errors]).toEqual([0, []]);
    },
  );

  it(
    'lists a request from elsewhere, and lets no slow answer replace a later one',
    { timeout: 90_000 },
    async () => {
      let release;
      const held = new Promise((resolve) => (release = resolve));
      const site = await service(({ url }) => (url === '/slow' ? held : {}));
      const { url } = await startRoute({ upstream: site.url, auth: { basic_auth } });
      const { page, errors } = await startBrowser({
        extraHTTPHeaders: { authorization: `Basic ${btoa('ada:pw')}` },
      });
      await page.goto(`${url}/_gateway/status`);
      const waterfall = () => expect.poll(() => page.textContent('#waterfall'), SOON);
      await send(`${url}/curl?q=%3Cb%3E`, { auth: 'ada:pw' });
      await waterfall().toContain('GET /curl?q=%3Cb%3E · 200');
      for (const path of ['/slow', '/quick?a=1']) {
        await page.getByLabel('Path').fill(path);
        await page.getByRole('button', { name: 'Send' }).click();
      }
      await waterfall().toContain('/quick?a=1');
      release({});
      const slow = page.getByRole('button', { name: /slow.*200/ });
      await slow.waitFor();
      expect(await page.textContent('#waterfall')).toContain('/quick?a=1');
      await slow.click();
      await waterfall().toContain('GET /slow · 200');
      expect(errors).toEqual([]);
    },
  );
});
