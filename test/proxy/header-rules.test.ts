import { once } from 'node:events';
import { createServer } from 'node:http';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { ALICE, HTML, RIGHT, startGuarded } from '../auth/setup.js';
import { send } from '../support/client.js';
import { listen, service, startRoute } from '../support/servers.js';
import { createIssuer } from '../support/tokens.js';
import { runs } from '../support/seed.js';

const issuer = createIssuer();
const auth = { jwt_checks: [issuer.check], excludes: ['/open'] };
const RULES = {
  'X-WEBAUTH-USER': '{caller.username}',
  'X-Groups': '{caller.realm.roles}',
  'X-Mail': 'mailto:{caller.email}',
  'X-Fixed': '{"a": 1}',
  'X-Debug': '',
};
const FORGED = Object.fromEntries(
  ['x-webauth-user', 'X_Webauth_User', 'x.groups', 'x-mail', 'x-fixed', 'x_debug'].map((name) => [
    name,
    'forged',
  ]),
);

describe('request_headers', () => {
  it("carry the caller's claims, and never the client's own values", async () => {
    const { status, seen } = await startGuarded(auth, { request_headers: RULES });
    await status('/', { ...FORGED, ...(await issuer.bearer({ realm: { roles: ['ops', 'a,b'] } })) });
    expect(seen()).toMatchObject({
      'x-webauth-user': 'alice',
      'x-groups': 'ops,a%2Cb',
      'x-fixed': '{"a": 1}',
    });
    expect(JSON.stringify(seen())).not.toMatch(/forged|x-mail|debug/);

    expect(await status('/open', FORGED)).toBe(200);
    expect(JSON.stringify(seen())).not.toMatch(/forged|webauth|groups/);
  });

  it('keep any claim in one header value, from which it can be read back', async () => {
    const { status, seen } = await startGuarded(auth, { request_headers: { 'X-Name': '{caller.name}' } });
    const names = fc.string({ unit: 'binary', minLength: 1 });
    await fc.assert(
      fc.asyncProperty(names, async (name) => {
        expect(await status('/', await issuer.bearer({ name }))).toBe(200);
        expect(decodeURIComponent(String(seen()['x-name']))).toBe(name);
      }),
      { ...runs(15), examples: [['a\r\nX-Admin: 1'], [' Zoë 100% ']] },
    );
  });

  it('reach the endpoints of an aggregate, where forward_headers does not bring the forged one back', async () => {
    const endpoint = await service();
    const { url } = await startRoute({
      auth,
      request_headers: RULES,
      aggregation: { always: true, forward_headers: ['x-mail'] },
      aggregate_endpoints: [{ identifier: 'a', url: endpoint.url }],
    });
    await send(url, { headers: { ...FORGED, ...(await issuer.bearer()) } });
    expect(endpoint.calls[0].headers['x-webauth-user']).toBe('alice');
    expect(endpoint.calls[0].headers['x-mail']).toBeUndefined();
  });

  it('may replace the headers that the gateway sets', async () => {
    const rules = { Authorization: 'token abc', Host: 'inner.test', 'X-Aggregator-Scopes': '' };
    const { status, seen } = await startGuarded(auth, { request_headers: rules });
    await status('/', await issuer.bearer());
    expect(seen()).toMatchObject({ authorization: 'token abc', host: 'inner.test' });
    expect(seen()).not.toHaveProperty('x-aggregator-scopes');
  });

  it.each([
    [[], ''],
    [['127.0.0.1'], '{"a": 1}'],
  ])(
    'are in the answer of forward auth; with trusted_proxies %j a fixed one is %j',
    async (trusted, fixed) => {
      const { url } = await startGuarded(auth, { request_headers: RULES }, { trusted_proxies: trusted });
      const headers = { ...FORGED, ...(await issuer.bearer()), 'x-forwarded-uri': '/' };
      expect((await send(`${url}/_gateway/auth`, { headers })).headers).toMatchObject({
        'x-webauth-user': 'alice',
        'x-mail': '',
        'x-fixed': fixed,
      });
    },
  );
});

describe('response_headers', () => {
  const response_headers = {
    'Strict-Transport-Security': 'max-age=1',
    'Content-Security-Policy': 'default-src *',
    Server: '',
    'Server-Timing': '',
    Vary: 'Cookie',
  };
  const site = () =>
    service((_seen, response) => {
      response.setHeaders(new Headers({ server: 'x', vary: 'Origin', 'content-security-policy': 'sandbox' }));
      return {};
    });

  it("replace and remove a service's headers, with and without middleware", async () => {
    const { url, gateway } = await startRoute({ upstream: (await site()).url, response_headers });
    const first = await send(url);
    gateway.use((_ctx, next) => next());
    for (const { headers } of [first, await send(url)]) {
      expect(headers).toMatchObject({ 'content-security-policy': 'default-src *', vary: 'Origin, Cookie' });
      expect(headers).not.toHaveProperty('server');
    }
  });

  it('hold for an aggregate', async () => {
    const aggregate_endpoints = [{ identifier: 'a', url: (await site()).url }];
    const { url } = await startRoute({
      aggregate_endpoints,
      aggregation: { always: true },
      response_headers,
    });
    const { headers } = await send(url);
    expect(headers['strict-transport-security']).toBe('max-age=1');
    expect(headers).not.toHaveProperty('server-timing');
  });

  it("only add to the gateway's own pages and errors", async () => {
    const { url } = await startRoute({
      upstream: 'http://127.0.0.1:1',
      response_headers: { ...response_headers, 'Cache-Control': 'max-age=3600' },
      auth: { basic_auth: [ALICE] },
    });
    for (const [credentials, expected] of [
      [{}, 401],
      [RIGHT, 502],
    ] as const) {
      const { status, headers } = await send(url, { headers: { ...HTML, ...credentials } });
      expect(status).toBe(expected);
      expect(headers).toMatchObject({
        'strict-transport-security': 'max-age=1',
        'cache-control': 'no-store',
      });
      expect(headers['content-security-policy']).toContain("default-src 'none'");
    }
  });
});

it('both kinds of rule hold for a WebSocket', async () => {
  const server = createServer();
  new WebSocketServer({ server })
    .on('headers', (lines) => lines.push('Server: x'))
    .on('connection', (socket, request) => socket.send(String(request.headers['x-webauth-user'])));
  const { url } = await startRoute({
    upstream: (await listen(server)).url,
    auth,
    request_headers: RULES,
    response_headers: { Server: '', 'X-Site': 'a' },
  });
  const socket = new WebSocket(url, { headers: { ...FORGED, ...(await issuer.bearer()) } });
  const [[{ headers }], [message]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'message')]);
  expect([String(message), headers.server, headers['x-site']]).toEqual(['alice', undefined, 'a']);
});

it.each([
  [{ request_headers: { Connection: 'close' } }, 'request_headers.Connection: is about one connection'],
  [{ response_headers: { upgrade: '' } }, 'is about one connection'],
  [{ request_headers: { 'Transfer-Encoding': '' } }, 'says how the body is sent'],
  [{ response_headers: { 'Content-Length': '0' } }, 'says how the body is sent'],
  [{ response_headers: { 'Set-Cookie': '' } }, 'would replace the login cookie'],
  [{ request_headers: { Host: 'a' }, preserve_host: true }, 'does not go with preserve_host'],
  [{ request_headers: { 'X-A': '1', 'x-a': '2' } }, 'is named twice'],
  [{ request_headers: { 'X-A': '{user.name}' } }, 'has an unknown placeholder'],
  [{ request_headers: { 'X-A': '{caller.name' } }, 'has an unknown placeholder'],
  [{ response_headers: { 'X-A': '{caller.name}' } }, 'takes no placeholder'],
  [{ request_headers: { 'X-A': 'a\nb' } }, 'must be plain ASCII on one line'],
  [{ request_headers: { 'X A': 'a' } }, 'X A'],
])('%j is a config error', async (route, message) => {
  await expect(startRoute({ upstream: 'http://unused.invalid', ...route })).rejects.toThrow(message);
});

it.each([
  ['/page', 'text/html; charset=utf-8', undefined, 'private, no-cache'],
  ['/page', 'text/html', 'max-age=60', 'max-age=60'],
  ['/page', 'text/css', undefined, undefined],
  ['/open', 'text/html', undefined, undefined],
])('%s as %s with Cache-Control %s gets %s', async (path, type, sent, expected) => {
  const upstream = await service((_seen, response) => {
    response.setHeader('content-type', type);
    if (sent) response.setHeader('cache-control', sent);
    return '';
  });
  const { url } = await startRoute({ upstream: upstream.url, auth });
  expect((await send(url + path, { headers: await issuer.bearer() })).headers['cache-control']).toBe(
    expected,
  );
});
