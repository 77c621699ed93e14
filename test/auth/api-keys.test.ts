import { once } from 'node:events';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { API_KEY_PREFIX, hashOfKey, headerHoldsKey, keyIn, newKey } from '../../src/auth/keys.js';
import { parseConfig } from '../../src/config/parse.js';
import { send } from '../support/client.js';
import { runs } from '../support/seed.js';
import { serve, service, startGateway, startRoute } from '../support/servers.js';
import { basic } from '../support/tokens.js';
import { ALICE, HTML, logIn, postForm, startGuarded, startTokenEndpoint } from './setup.js';

const KEY = newKey(API_KEY_PREFIX);
const CI = { name: 'ci', key: hashOfKey(KEY), scopes: ['deploy'] };
const BEARER = { authorization: `Bearer ${KEY}` };
const RIGHT_PLACES = [BEARER, basic('anyone', KEY), basic('', KEY), basic('github:ada', KEY)];
const WRONG_PLACES = [
  { authorization: `token ${KEY}` },
  { authorization: KEY },
  basic(KEY, ''),
  basic('a', ` ${KEY}`),
];

it('admits a key as a bearer token or a password, under its own name', async () => {
  const { status, seen, logText } = await startGuarded({
    api_keys: [CI],
    rules: [{ includes: ['/admin/**'], scopes: ['admin'] }],
  });
  for (const headers of RIGHT_PLACES) {
    expect(await status('/', headers)).toBe(200);
    expect(seen()).toMatchObject({ 'x-aggregator-username': 'ci', 'x-aggregator-scopes': 'deploy' });
    expect(seen().authorization).toBeUndefined();
    expect(await status('/admin/a', headers)).toBe(403);
  }
  const others = [newKey(API_KEY_PREFIX), CI.key, `${KEY}x`].map((key) => basic('ci', key));
  for (const headers of [...WRONG_PLACES, ...others]) expect(await status('/', headers)).toBe(401);
  expect(logText()).toContain('the API key is not in api_keys');
  expect(logText()).not.toContain(KEY);
});

it('offers Basic once and first, and never to a browser', async () => {
  for (const auth of [{ api_keys: [CI] }, { api_keys: [CI], basic_auth: [ALICE] }]) {
    const { url } = await startGuarded(auth);
    const challenge = async (headers = {}) => (await send(url, { headers })).headers['www-authenticate'];
    expect(await challenge()).toBe('Basic realm="site", charset="UTF-8", Bearer realm="site"');
    expect(await challenge(HTML)).toBe('Bearer realm="site"');
  }
});

it('keeps a key from every service and provider', async () => {
  const [site, endpoint] = [await service(), await startTokenEndpoint()];
  const auth = { ...endpoint.auth, api_keys: [CI], excludes: ['/open'], authorization: 'keep' };
  const { url } = await startGateway({
    routes: [
      { name: 'site', upstream: site.url, auth },
      { name: 'grant', path: '/grant', upstream: site.url, auth: endpoint.auth },
      { name: 'plain', path: '/plain', upstream: site.url },
      {
        name: 'parts',
        path: '/parts',
        aggregation: { always: true },
        aggregate_endpoints: [{ identifier: 'a', url: site.url }],
      },
    ],
  });
  const cookie = await logIn(url);
  for (const headers of [...RIGHT_PLACES, ...WRONG_PLACES]) {
    for (const path of ['/', '/open', '/plain/a', '/parts/a'])
      expect((await send(url + path, { headers: { ...headers, ...cookie } })).status).toBe(200);
    expect((await send(`${url}/grant/a`, { headers })).status).toBe(401);
    const preflight = { ...headers, origin: 'https://a.test', 'access-control-request-method': 'GET' };
    expect((await send(url, { method: 'OPTIONS', headers: preflight })).status).toBe(200);
  }
  expect((await postForm(`${url}/_gateway/login`, { username: 'ci', password: KEY })).status).toBe(401);
  expect(site.calls.flatMap(({ headers }) => headers.authorization ?? [])).toEqual([]);
  expect(endpoint.grants.map(({ username }) => username)).toEqual(['alice']);
});

it.for([{ api_keys: [CI] }, undefined])('keeps a key out of a WebSocket handshake', async (auth) => {
  const site = await serve(() => {});
  const connected = once(new WebSocketServer({ server: site.server }), 'connection');
  const { url } = await startRoute({ upstream: site.url, auth });
  const socket = new WebSocket(url.replace('http', 'ws'), { headers: BEARER });
  await once(socket, 'open');
  socket.terminate();
  expect(JSON.stringify((await connected)[1].headers)).not.toContain(KEY);
});

it('finds a key after any name, and takes no other password for one', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme' }), fc.string(), (name, password) => {
      expect(keyIn(basic(name, KEY).authorization, API_KEY_PREFIX)).toBe(KEY);
      expect(headerHoldsKey(basic(name + KEY, password).authorization)).toBe(true);
      expect(headerHoldsKey(basic(name, password).authorization)).toBe(false);
    }),
    runs(200),
  );
});

it.for([
  [{ api_keys: [{ ...CI, key: KEY }] }, 'not the key itself'],
  [{ api_keys: [CI, { ...CI, name: 'other' }] }, 'is used twice'],
  [{ api_keys: [{ ...CI, name: 'staff:ada' }] }, 'must not hold a colon'],
  [{ api_keys: [{ ...CI, name: 'alice' }], basic_auth: [ALICE] }, 'is also a name in basic_auth'],
] as const)('refuses a faulty list of keys, without repeating a key', ([auth, message]) => {
  const parse = () => parseConfig({ routes: [{ name: 'a', upstream: 'http://127.0.0.1:1', auth }] });
  expect(parse).toThrow(message);
  expect(parse).not.toThrow(KEY);
});

it('keeps a key out of the answer to forward auth, also for an OPTIONS request that passes through', async () => {
  const sentOn = async (auth, credentials) => {
    const { url } = await startGuarded({ api_keys: [CI], ...auth }, { options_passthrough: true });
    const { status, headers } = await send(`${url}/_gateway/auth`, {
      headers: { ...credentials, 'x-forwarded-method': 'OPTIONS', 'x-forwarded-uri': '/x' },
    });
    expect(status).toBe(200);
    return headers.authorization;
  };
  const password = basic('ada', 'a password');
  for (const key of [BEARER, basic('anyone', KEY)]) expect(await sentOn({}, key)).toBeUndefined();
  expect(await sentOn({ authorization: 'remove' }, password)).toBeUndefined();
  expect(await sentOn({}, password)).toBe(password.authorization);
});
