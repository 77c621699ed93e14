import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { configForServices } from '../../src/cli/services.js';
import { ROOT } from '../library/support.js';
import { acceptorOf, problemsIn } from '../openapi/support/validate.js';
import { open, send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith, locate } from '../support/needs.js';
import { freePort, startGateway } from '../support/servers.js';
import { SERVICES } from './shops/data.js';
import { startFastify } from './shops/fastify.js';
import { startHono } from './shops/hono.js';
import { startMock, STYLES } from './shops/mocks.js';
import { startNest } from './shops/nest/shop.js';

const SLOW = { timeout: 120_000 };
const OF_THE_CONNECTION = ['date', 'connection', 'keep-alive', 'transfer-encoding'];
const OF_THE_GATEWAY = ['x-aggregator-complete', 'x-aggregator-failed', 'server-timing'];

/** How one framework spells the shop. */
interface Spelling {
  one?: (service: string, id: number | string) => string;
  list?: string;
  /** Takes the thing, or the rows, out of a response. */
  thing?: (body) => unknown;
  rows?: (body) => unknown;
  wishlist?: string;
}

/** Four services behind a gateway that was told nothing but their URLs. */
async function openShop(start: (service: string) => Promise<string>) {
  const urls = await Promise.all(SERVICES.map(start));
  const { routes } = await configForServices(SERVICES.map((name, at) => `${name}=${urls[at]}`).join(), {});
  const gateway = await startGateway({ routes });
  return { ...gateway, direct: Object.fromEntries(SERVICES.map((name, at) => [name, urls[at]])) };
}

async function expectShopToWork({ url, direct }, spelling: Spelling) {
  const {
    one = (service, id) => `/${service}/${id}`,
    list = '/orders',
    thing = (body) => body,
    rows = (body) => body,
    wishlist = 'wishlistProducts',
  } = spelling;
  const document = (await send(`${url}/_gateway/openapi.json`)).json();
  expect(document).toHaveProperty('paths');
  expect(await problemsIn(document)).toEqual([]);
  async function joined(path: string, include: string) {
    const { status, headers, json, text } = await send(`${url}${path}?include=${include}`);
    expect([status, headers['x-aggregator-complete']], text).toEqual([200, 'true']);
    const template = Object.keys(document.paths).find(
      (it) => it.replace(/\{.*\}/, '{}') === path.replace(/\d+(?=\/?$)/, '{}'),
    )!;
    const { parameters, responses } = document.paths[template].get;
    const { schema } = responses[200].content['application/json'] ?? responses[200].content['*/*'];
    expect(acceptorOf(document, schema)(json()), `${path} fits its schema`).toBe(true);
    for (const name of include.split(','))
      expect(parameters.find((it) => it.name === 'include').description).toContain(`\`${name}\``);
    return json();
  }

  expect(thing(await joined(one('orders', 1), 'user,items.product'))).toMatchObject({
    id: 1,
    user: { id: 2, name: 'Grace' },
    items: [
      { quantity: 1, product: { name: 'Kettle' } },
      { quantity: 3, product: { name: 'Flask' } },
    ],
  });
  expect(thing(await joined(one('reviews', 1), 'product'))).toMatchObject({
    product: { id: 8, name: 'Flask', price: 9 },
  });
  expect(thing(await joined(one('users', 1), wishlist))).toMatchObject({
    [wishlist]: [{ name: 'Flask' }, { name: 'Kettle' }],
  });
  expect(rows(await joined(list, 'user'))).toMatchObject([
    { user: { name: 'Grace' } },
    { user: { name: 'Ada' } },
  ]);
  const { reviews } = thing(await joined(one('products', 7), 'reviews')) as { reviews: unknown };
  expect(Array.isArray(reviews) ? reviews : rows(reviews)).toMatchObject([{ body: 'Boils fast' }]);

  const reads = [
    ['orders', one('orders', 1)],
    ['orders', list],
    ['products', one('products', 7)],
    ['users', one('users', 404)],
  ];
  for (const [service, path] of reads) {
    const [ours, theirs] = await Promise.all([send(url + path), send(direct[service] + path)]);
    const own = (headers, ignored: string[]) =>
      Object.fromEntries(Object.entries(headers).filter(([name]) => !ignored.includes(name)));
    // The gateway's controls choose between answers, so caches are told of them.
    const vary = ours.headers.vary.replace(/(, )?X-Aggregator-\w+/g, '') || undefined;
    expect([ours.status, ours.text], path).toEqual([theirs.status, theirs.text]);
    expect(own({ ...ours.headers, vary }, [...OF_THE_CONNECTION, ...OF_THE_GATEWAY])).toEqual(
      own(theirs.headers, OF_THE_CONNECTION),
    );
    expect(ours.headers['x-aggregator-complete']).toBe(String(theirs.status === 200));
  }
}

function inPython(module: string, file: string) {
  return async (service: string) => {
    const port = await freePort();
    const program = fileURLToPath(new URL(`shops/${file}`, import.meta.url));
    const { child } = await startDaemon(
      locate(`python:${module}`)!,
      ['-B', program, service, String(port)],
      port,
    );
    // uvicorn would wait for the open event stream before it ends.
    onTestFinished(() => void child.kill('SIGKILL'));
    return `http://127.0.0.1:${port}`;
  };
}

describe('a shop of four services that know nothing of each other', () => {
  it.each([
    ['shared schemas', true],
    ['inline schemas', false],
  ])('works on Fastify with %s', SLOW, async (_style, isShared) => {
    await expectShopToWork(await openShop((service) => startFastify(service, isShared)), {});
  });

  it('works on Hono', SLOW, async () => {
    await expectShopToWork(await openShop(startHono), { rows: (page) => page.items });
  });

  it('works on NestJS, whose services all declare GET /', SLOW, async () => {
    const shop = await openShop(startNest);
    await expectShopToWork(shop, {});
    const { status, headers } = await send(shop.url, { headers: { accept: 'text/html' } });
    expect([status, headers.location]).toEqual([302, '/_gateway/docs']);
  });

  it.each<[string, Spelling]>([
    [
      'springdoc',
      {
        one: (service, id) => `/api/v1/${service}/${id}`,
        list: '/api/v1/orders',
        rows: (page) => page.content,
      },
    ],
    [
      'ASP.NET',
      {
        one: (service, id) => `/api/${service[0].toUpperCase()}${service.slice(1)}/${id}`,
        list: '/api/Orders',
      },
    ],
    [
      'Laravel',
      {
        one: (service, id) => `/api/${service}/${id}`,
        list: '/api/orders',
        thing: (it) => it.data,
        rows: (it) => it.data,
        wishlist: 'wishlist_products',
      },
    ],
  ])('works on a mock of %s', SLOW, async (name, spelling) => {
    await expectShopToWork(await openShop((service) => startMock(service, STYLES[name])), spelling);
  });

  it('gives a generated client types that need no cast', SLOW, async () => {
    const { url } = await openShop(startNest);
    const cwd = folderWith({
      'package.json': '{ "type": "module" }',
      'api.json': (await send(`${url}/_gateway/openapi.json`)).text,
      'client.ts': `
        import createClient from 'openapi-fetch';
        import type { paths } from './api.json.js';

        const client = createClient<paths>({ baseUrl: '${url}' });
        const { data: order } = await client.GET('/orders/{id}', { params: { path: { id: 1 }, query: { include: 'user' } } });
        if (!order) throw new Error('There is no order.');
        const id: number = order.id;
        const name: string | undefined = order.user?.name;
        // @ts-expect-error: a user is there only when it is included
        void (() => order.user.name);
        console.log(id, name);`,
    });
    symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
    const run = async (program: string, ...args: string[]) =>
      (await promisify(execFile)(program, args, { cwd })).stdout;
    await run(process.execPath, join(ROOT, 'test/openapi/support/generate-types.js'), 'api.json');
    await run(
      join(ROOT, 'node_modules/.bin/tsc'),
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2023',
      'client.ts',
    );
    expect(await run(process.execPath, 'client.js')).toBe('1 Grace\n');
  });
});

describeWith(['python:fastapi', 'python:uvicorn'], 'the shop on FastAPI', () => {
  it('works, also where its document is wrong about JSON', SLOW, async () => {
    const shop = await openShop(inPython('fastapi', 'fastapi_shop.py'));
    await expectShopToWork(shop, {
      list: '/orders/',
      rows: (page) => page.data,
      wishlist: 'wishlist_products',
    });
    expect((await send(`${shop.url}/orders/export`)).text).toBe('id,user\n1,2\n');
    expect((await send(`${shop.url}/files/src/main.go`)).json()).toEqual({ file_path: 'src/main.go' });
    expect((await send(`${shop.url}/orders?include=user`)).headers.location).toBe('/orders/?include=user');
    const events = await open(`${shop.url}/orders/events`);
    expect(String((await once(events, 'data'))[0])).toBe('data: first\n\n');
    events.destroy();
  });
});

describeWith(
  ['python:rest_framework', 'python:drf_spectacular', 'python:django_filters'],
  'the shop on Django REST framework',
  () => {
    it('works, and takes the products of an order in one call', SLOW, async () => {
      const shop = await openShop(inPython('drf_spectacular', 'django_shop.py'));
      await expectShopToWork(shop, {
        one: (service, id) => `/api/${service}/${id}/`,
        list: '/api/orders/',
        rows: (page) => page.results,
        wishlist: 'wishlist_products',
      });
      const explained = await send(`${shop.url}/api/orders/1/?include=items.product`, {
        headers: { 'x-aggregator-explain': 'calls' },
      });
      expect(explained.json().calls.map(({ path }) => path)).toEqual(['/api/orders/1/', '/api/products/']);
    });
  },
);
