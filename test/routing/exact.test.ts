import { expect, it } from 'vitest';
import { ALICE, logIn } from '../auth/setup.js';
import { send } from '../support/client.js';
import { service, startGateway } from '../support/servers.js';

it.each([
  [
    '/health',
    {
      '/health': 'exact /',
      '/health?a': 'exact /?a',
      '/health/': 'rest /health/',
      '/health/db': 'rest /health/db',
    },
  ],
  ['/docs/', { '/docs/': 'exact /', '/docs/a': 'rest /docs/a' }],
  ['/', { '/': 'exact /', '/a': 'rest /a' }],
])('an exact route at %s takes that path alone, wherever it stands in the file', async (path, expected) => {
  const [rest, exact] = await Promise.all(
    ['rest', 'exact'].map((name) => service(({ url }) => `${name} ${url}`)),
  );
  const { url } = await startGateway({
    routes: [
      { name: 'rest', upstream: rest.url },
      { name: 'exact', path, exact: true, upstream: exact.url },
    ],
  });
  for (const [asked, answer] of Object.entries(expected)) expect((await send(url + asked)).text).toBe(answer);
});

it('a protected exact route has its login, and no other spelling gets past it', async () => {
  const upstream = (await service()).url;
  const { url } = await startGateway({
    routes: [
      { name: 'open', upstream },
      { name: 'report', path: '/report', exact: true, upstream, auth: { basic_auth: [ALICE] } },
    ],
  });
  const paths = ['/report', '/report/', '/REPORT', '/report;a', '/report/a'];
  const statuses = await Promise.all(paths.map(async (path) => (await send(url + path)).status));
  expect(statuses).toEqual([401, 400, 400, 400, 200]);
  expect((await send(`${url}/report`, { headers: await logIn(`${url}/report`) })).status).toBe(200);
});

it('an open exact / leaves the login to the protected route beside it', async () => {
  const upstream = (await service()).url;
  const { url } = await startGateway({
    routes: [
      { name: 'landing', exact: true, upstream },
      { name: 'site', upstream, auth: { basic_auth: [ALICE] } },
    ],
  });
  expect([(await send(url)).status, (await send(`${url}/a`)).status]).toEqual([200, 401]);
  expect((await send(`${url}/a`, { headers: await logIn(url) })).status).toBe(200);
});
