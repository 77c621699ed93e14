import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { configForServices } from '../../src/cli/services.js';
import { send } from '../support/client.js';
import { folderWith, launch, run } from '../support/command.js';
import { freePort, service, startRoute } from '../support/servers.js';
import { FLASK, KETTLE, productsIn, serveMock, shop } from './support.js';

describe('start --services', () => {
  it('serves one merged API without a config', async () => {
    const [users, ...others] = await Promise.all(Object.values(shop()).map((mock) => serveMock(mock)));
    const list = [`people=${users!.url}`, ...others.map(({ url }) => url)].join(',');
    const [url] = await launch(['start', '--port', '0', '--services', list]).printed(
      /http:\/\/127\.0\.0\.1:\d+/,
    );
    expect(productsIn(await send(`${url}/users/1`))).toEqual([KETTLE, FLASK, KETTLE]);
    expect((await send(`${url}/users/1?aggregator_targets=people`)).json()).toEqual({ name: 'Ada' });
  });

  it('tells a document from a page, and a service without one from one that is down', async () => {
    const spring = await service(({ url }) =>
      url === '/app/v3/api-docs' ? shop().users.document : '<html>',
    );
    const bare = await service();
    const list = `a=${spring.url}/app/, b=${bare.url}, c=http://127.0.0.1:${await freePort()}`;
    const { server, routes } = await configForServices(list, { host: '::1', port: 1 });
    expect(server).toEqual({ listen: '[::1]:1' });
    expect(routes[0]!.aggregate_endpoints!.map(({ openapi }) => openapi)).toEqual([
      '/v3/api-docs',
      undefined,
      'auto',
    ]);
  });

  it.each(['/openapi.yaml', '/swagger.json'])('finds a document at %s', async (path) => {
    const users = await service(({ url }) => (url === path ? shop().users.document : '<html>'));
    const { routes } = await configForServices(users.url, {});
    expect(routes[0]!.aggregate_endpoints).toMatchObject([{ openapi: path }]);
  });

  it('finds the document of a service that comes up later, at any usual path', async () => {
    const { document } = shop().users;
    let isUp = false;
    const late = await service(({ url }, response) => {
      if (!isUp) response.statusCode = 503;
      return isUp && url === '/v3/api-docs' ? document : { name: 'Late' };
    });
    const { routes } = await configForServices(`late=${late.url}`, {});
    const { url } = await startRoute(routes[0]!);
    expect((await send(`${url}/users/1`)).status).toBe(503);
    isUp = true;
    await vi.waitFor(async () => expect((await send(`${url}/users/1`)).json()).toEqual({ name: 'Late' }), {
      timeout: 15_000,
    });
  });

  it.each([
    [['--services', 'user:secret@host'], 'Service 1 of --services must be a URL'],
    [['--services', ','], 'at least one URL'],
    [['--port', '1'], 'go with --services'],
  ])('refuses %j', async (options, message) => {
    const { code, stderr } = await run(['start', ...options]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
    expect(stderr).not.toContain('secret');
  });
});

describe('openapi dump', () => {
  const route = (name: string, openapi: string) => ({
    name,
    path: `/${name}`,
    aggregation: { always: true },
    aggregate_endpoints: [{ identifier: 'users', url: 'http://127.0.0.1:1', openapi }],
  });
  const folder = () =>
    folderWith({
      'config.yml': JSON.stringify({ routes: [route('good', 'users.json'), route('bad', 'broken.yaml')] }),
      'users.json': JSON.stringify(shop().users.document),
      'broken.yaml': 'paths:\n  a: [\n',
    });

  it("writes a route's document, and ends by itself", async () => {
    const cwd = folder();
    expect((await run(['openapi', 'dump', '--route', 'good', '-o', 'out.json'], { cwd })).code).toBe(0);
    const document = JSON.parse(readFileSync(join(cwd, 'out.json'), 'utf8'));
    expect([document.servers, Object.keys(document.paths)]).toEqual([
      [{ url: '/good' }],
      ['/users/{user_id}'],
    ]);
  });

  it('asks which route, and names an unreadable document with its place', async () => {
    const cwd = folder();
    expect(await run(['openapi', 'dump'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('good, bad'),
    });
    expect(await run(['openapi', 'dump', '--route', 'bad'], { cwd })).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/broken\.yaml at line \d/),
    });
  });
});
