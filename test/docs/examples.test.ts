import { readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { launch } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { freePort, SESSION_KEY } from '../support/servers.js';

const CHECKS = {
  'join-services.yml': async (url) => [
    [(await send(`${url}/orders/1?include=user`)).json().user.name, 'Sample user two'],
    [
      (await send(`${url}/profiles/2`)).json(),
      { user: { id: 2, name: 'Sample user two' }, orders: [{ item: 'Kettle' }] },
    ],
  ],
  'protect-a-site.yml': async (url) => [
    [(await send(url)).status, 401],
    [(await send(url, { auth: 'admin:a long password' })).text, 'Hello, admin\n'],
  ],
  'side-by-side.yml': async (url) => [
    [(await send(url)).text, 'Hello, stranger\n'],
    [
      Object.keys(
        (await send(`${url}/openapi.json`, { headers: { 'x-aggregator-mode': 'aggregate' } })).json(),
      ),
      ['users', 'orders'],
    ],
  ],
};

it.each(readdirSync('examples').filter((name) => name.endsWith('.yml')))(
  'examples/%s runs as it stands, with no warning',
  async (name) => {
    const ports = [await freePort(), await freePort(), await freePort()];
    await startDaemon(process.execPath, ['examples/services.js', ...ports.map(String)], ports[2]);
    const [SITE_URL, USERS_URL, ORDERS_URL] = ports.map((port) => `http://127.0.0.1:${port}`);
    const env = {
      PORT: '0',
      SITE_URL,
      USERS_URL,
      ORDERS_URL,
      SESSION_KEY,
      ADMIN_PASSWORD: 'a long password',
    };
    const { printed, output } = launch(['-c', `examples/${name}`], { env });
    const [url] = await printed(/http:\/\/127\.0\.0\.1:\d+/);
    for (const [actual, expected] of await CHECKS[name](url)) expect(actual).toEqual(expected);
    expect(output.stdout + output.stderr).not.toMatch(/warn/i);
  },
);
