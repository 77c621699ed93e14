import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSchema, graphql } from 'graphql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { never } from '../aggregate/support.js';
import { send } from '../support/client.js';
import { folderWith, launch } from '../support/command.js';
import { freePort, listen, service, SESSION_KEY, startGateway } from '../support/servers.js';
import { createIssuer } from '../support/tokens.js';

const DOCUMENT = {
  openapi: '3.1.0',
  info: { title: 'Things', version: '1' },
  paths: {
    '/thing': { get: { responses: { 200: { description: 'It', content: { 'application/json': {} } } } } },
  },
};
const SCHEMA = buildSchema('type Query { thing: Int }');
const DESCRIBES = /openapi\.json|__schema|_service|GetServices|healthz/;

/** One service for all kinds of route. `state.fault` hits only the requests in which it describes itself. */
async function describedService() {
  const state: { fault?: 'error' | 'hang'; polls: number } = { polls: 0 };
  const { url } = await service((seen, response) => {
    if (DESCRIBES.test(seen.url + String(seen.body))) {
      state.polls++;
      if (state.fault) return state.fault === 'hang' ? never() : response.writeHead(500).end();
    }
    if (seen.method !== 'POST') return seen.url === '/openapi.json' ? DOCUMENT : { thing: 1 };
    const { query, id } = JSON.parse(String(seen.body));
    if (query) return graphql({ schema: SCHEMA, source: query, rootValue: { thing: 1 } });
    return { jsonrpc: '2.0', id, result: { services: [{ name: 'Things' }] } };
  });
  const routes = (aggregation = {}) => [
    {
      name: 'rest',
      path: '/rest',
      aggregate_endpoints: [{ identifier: 'things', url, openapi: '/openapi.json' }],
      aggregation: { always: true, strategy: 'merge', ...aggregation },
    },
    { name: 'graphql', path: '/graphql', graphql: { services: [url] }, aggregation },
    { name: 'rpc', path: '/rpc', jsonrpc: { services: [url] }, aggregation },
  ];
  return { url, state, routes };
}

function askAll(url: string) {
  const post = (path: string, message: object) =>
    send(url + path, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(message),
    });
  const answers = [
    send(`${url}/rest/thing`),
    post('/graphql', { query: '{ thing }' }),
    post('/rpc', { jsonrpc: '2.0', id: 1, method: 'Things.Get' }),
  ];
  return Promise.all(answers.map(async (answer) => (await answer).json()));
}

const ANSWERS = [{ thing: 1 }, { data: { thing: 1 } }, { jsonrpc: '2.0', id: 1, result: expect.anything() }];

async function socketService() {
  const server = createServer((_request, response) => response.end('ok'));
  new WebSocketServer({ server });
  return listen(server);
}

async function openSocket(url: string) {
  const socket = new WebSocket(url).on('error', () => {});
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  return socket;
}

describe('a reload', () => {
  it('keeps the last good documents, schemas and names while their source fails or hangs', async () => {
    const { state, routes } = await describedService();
    const { url, gateway } = await startGateway({ routes: routes() });
    expect(await askAll(url)).toEqual(ANSWERS);
    for (const fault of ['error', 'hang'] as const) {
      state.fault = fault;
      await gateway.reload({ routes: routes() });
      expect(await askAll(url)).toEqual(ANSWERS);
    }
  });

  it("does not give one service's document to another", async () => {
    const [first, second] = [await describedService(), await describedService()];
    const { url, gateway } = await startGateway({ routes: first.routes() });
    await askAll(url);
    second.state.fault = 'error';
    await gateway.reload({ routes: second.routes() });
    for (const [index, answer] of (await askAll(url)).entries()) expect(answer).not.toEqual(ANSWERS[index]);
  });

  it('ends the polling of a config that a WebSocket keeps open', async () => {
    const { url: described, state, routes } = await describedService();
    const sockets = { name: 'live', upstream: (await socketService()).url };
    const checked = { name: 'checked', path: '/checked', upstream: described, health_path: '/healthz' };
    const { url, gateway } = await startGateway({
      routes: [...routes({ openapi_refresh: '20ms' }), checked, sockets],
    });
    const socket = await openSocket(url);
    await expect.poll(() => state.polls, { timeout: 10_000 }).toBeGreaterThan(10);
    await gateway.reload({ routes: [sockets] });
    await sleep(500);
    const { polls } = state;
    await sleep(2000);
    expect([state.polls, socket.readyState]).toEqual([polls, WebSocket.OPEN]);
  });
});

// Node remembers an import that failed, as one does when descriptors are short, until the process ends.
it('imports no module once it serves', async () => {
  const { routes } = await describedService();
  const { url: upstream } = await socketService();
  const issuer = createIssuer();
  const provider = await service(async () => ({
    access_token: await issuer.sign(),
    token_type: 'bearer',
    expires_in: 60,
  }));
  const [port, adminPort] = [await freePort(), await freePort()];
  const oauth2 = { token_url: provider.url, client_id: 'id', client_secret: 'secret' };
  const cwd = folderWith({
    'config.yml': JSON.stringify({
      server: {
        listen: `127.0.0.1:${port}`,
        admin_listen: `127.0.0.1:${adminPort}`,
        session_key: SESSION_KEY,
      },
      routes: [
        ...routes(),
        {
          name: 'basic',
          path: '/basic',
          upstream,
          auth: { basic_auth: [{ username: 'ada', password: 'password' }] },
        },
        { name: 'oauth2', path: '/oauth2', upstream, auth: { oauth2, jwt_checks: [issuer.check] } },
        { name: 'live', upstream },
      ],
    }),
    'imports.txt': '',
    'register.mjs': `import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);`,
    'hooks.mjs': `import { appendFileSync } from 'node:fs';
      export function load(url, context, next) {
        if (url.startsWith('file:')) appendFileSync('imports.txt', url + '\\n');
        return next(url, context);
      }`,
  });
  const imports = () => readFileSync(join(cwd, 'imports.txt'), 'utf8');
  await launch([], { cwd, env: { NODE_OPTIONS: '--import ./register.mjs' } }).printed(/admin listening/);
  const url = `http://127.0.0.1:${port}`;
  // Documents are parsed on threads, which import for themselves.
  await send(`${url}/rest/_gateway/openapi.json`);
  const atStart = imports();

  expect(await askAll(url)).toEqual(ANSWERS);
  await openSocket(url);
  for (const path of ['/basic', '/oauth2']) {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const login = await send(`${url}${path}/_gateway/login`, {
      method: 'POST',
      headers,
      body: 'username=ada&password=password',
    });
    expect(login.status).toBe(303);
  }
  expect((await send(`${url}/_gateway/status`)).status).toBe(200);
  expect((await send(`${url}/rest/_gateway/docs/swagger-ui.js`)).status).toBe(200);
  expect((await send(`http://127.0.0.1:${adminPort}/metrics`)).status).toBe(200);
  expect([atStart.includes('/gateway.js'), imports().slice(atStart.length)]).toEqual([true, '']);
});
