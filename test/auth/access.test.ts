import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { freePort, service, startGateway } from '../support/servers.js';
import { basic, createIssuer } from '../support/tokens.js';
import { ALICE, logIn, RIGHT, startGuarded, startTokenEndpoint } from './setup.js';

const issuer = createIssuer();
const checks = { jwt_checks: [issuer.check] };
const AGGREGATE = { 'x-aggregator-mode': 'aggregate' };

describe('includes and excludes', () => {
  it('protect every reading of a path, and identify nobody on an open one', async () => {
    const { status, seen } = await startGuarded({
      ...checks,
      includes: ['/admin/**'],
      excludes: ['/admin/logo.png'],
    });
    for (const path of ['/admin', '/admin/.config', '/ADMIN/', '//admin', '/%61dmin', '/admin/LOGO.png']) {
      expect(await status(path), path).toBe(401);
    }
    expect(await status('/admin/logo.png')).toBe(200);
    const headers = await issuer.bearer();
    expect(await status('/other', headers)).toBe(200);
    expect([seen().authorization, seen()['x-aggregator-username']]).toEqual([
      headers.authorization,
      undefined,
    ]);
  });

  it("open the gateway's own pages only by name", async () => {
    const statusWith = async (excludes) =>
      (await startGuarded({ ...checks, excludes })).status('/_gateway/status');
    expect([await statusWith(['/**']), await statusWith(['/_gateway/status'])]).toEqual([401, 200]);
  });

  it.each([
    ['application/json', Buffer.from('{ "username": "a",\n "password": 1.0 }')],
    ['application/x-www-form-urlencoded', Buffer.from('username=a&password=%zz')],
    [
      'multipart/form-data; boundary=x',
      Buffer.concat([Buffer.from('--x\r\n\r\n'), randomBytes(200_000), Buffer.from('\r\n--x--')]),
    ],
  ])('leave a POST of %s as it is', async (type, body) => {
    const { url, upstream } = await startGuarded({ basic_auth: [ALICE] });
    await send(url, { method: 'POST', headers: { ...(await logIn(url)), 'content-type': type }, body });
    expect(upstream.calls[0].body.equals(body)).toBe(true);
  });
});

describe('OPTIONS', () => {
  it('with options_passthrough, passes without an identity, also when aggregated, and stands for no other method', async () => {
    const route = {
      options_passthrough: true,
      allowed_methods: ['OPTIONS'],
      aggregate_endpoints: [{ identifier: 'site' }],
    };
    const { status, seen } = await startGuarded(checks, route);
    for (const headers of [{}, AGGREGATE]) {
      expect(await status('/', { ...(await issuer.bearer()), ...headers }, 'OPTIONS')).toBe(200);
      expect(seen()['x-aggregator-username']).toBeUndefined();
    }
    expect(await status('/', { 'x-http-method-override': 'DELETE' }, 'OPTIONS')).toBe(400);
  });

  const PREFLIGHT = { origin: 'https://app.test', 'access-control-request-method': 'PUT' };

  it.each([
    ['the route', { auth: checks }, 401],
    ['its own endpoint', { aggregate_endpoints: [{ identifier: 'site', ...checks }] }, 403],
  ])('reads no page that %s guards, unless signed in', async (_guard, route, refusal) => {
    const { url, status, upstream } = await startGuarded(undefined, route);
    for (const headers of [{}, { origin: PREFLIGHT.origin }, { 'access-control-request-method': 'PUT' }])
      expect(await status('/report', headers, 'OPTIONS')).toBe(refusal);
    const withBody = await send(url, {
      method: 'OPTIONS',
      headers: { ...PREFLIGHT, 'content-length': 1 },
      body: 'x',
    });
    expect([withBody.status, upstream.calls]).toEqual([refusal, []]);
    const signedIn = await send(url, { method: 'OPTIONS', headers: await issuer.bearer() });
    expect(signedIn.json()).toEqual({ ok: true });
  });

  it('passes as a preflight, which gets the headers of a private page and not its body', async () => {
    const site = await service((_seen, response) => {
      response.setHeader('access-control-allow-origin', PREFLIGHT.origin);
      return 'the page';
    });
    const rules = [{ includes: ['/open/report'], methods: ['GET'], scopes: ['audit'] }];
    const route = {
      upstream: site.url,
      allowed_methods: ['OPTIONS'],
      aggregate_endpoints: [{ identifier: 'site' }],
    };
    const { url } = await startGuarded({ ...checks, excludes: ['/open/**'], rules }, route);
    const ask = (path, more = {}) =>
      send(url + path, { method: 'OPTIONS', headers: { ...PREFLIGHT, ...more } });
    const { status, headers, text } = await ask('/report');
    expect([status, headers['access-control-allow-origin'], text]).toEqual([200, PREFLIGHT.origin, '']);
    expect([(await ask('/report', AGGREGATE)).text, (await ask('/open/report')).text]).toEqual(['', '']);
    expect((await ask('/open/x')).text).toBe('the page');
  });

  it('needs credentials with options_passthrough: false, also as a preflight', async () => {
    const { status } = await startGuarded(checks, { options_passthrough: false });
    expect(await status('/', PREFLIGHT, 'OPTIONS')).toBe(401);
  });
});

describe('credentials that cannot be checked while the provider is down', () => {
  it.each(['token', 'keep'])(
    'reach no endpoint of an open path, with authorization: %s',
    async (authorization) => {
      const provider = await startTokenEndpoint();
      await provider.close();
      const auth = { ...provider.auth, authorization, excludes: ['/open'] };
      const { status, seen } = await startGuarded(auth, { aggregate_endpoints: [{ identifier: 'site' }] });
      expect(await status('/open', { ...AGGREGATE, ...RIGHT })).toBe(200);
      expect([seen().authorization, seen()['x-aggregator-username']]).toEqual([undefined, undefined]);
      expect(await status('/closed', { ...AGGREGATE, ...RIGHT })).toBe(502);
    },
  );
});

describe('rules', () => {
  const rules = [
    { includes: ['/admin/**'], scopes: ['staff', 'boss'] },
    { includes: ['/admin/**'], methods: ['DELETE'], scopes: ['delete'] },
    { includes: ['/report'], methods: ['GET'], scopes: ['audit'] },
  ];

  it.each([
    ['GET', '/admin/x', 'boss', {}, 200],
    ['GET', '/Admin;a/x', 'other', {}, 403],
    ['DELETE', '/admin/x', 'staff', {}, 403],
    ['DELETE', '/admin/x', 'delete', {}, 403],
    ['DELETE', '/admin/x', 'staff delete', {}, 200],
    ['POST', '/admin/x', 'staff', { 'x-http-method-override': 'delete' }, 403],
    ['POST', '/admin/x', 'staff', { x_method_override: 'PUT, DELETE' }, 403],
    ['POST', '/admin/x?_method=DELETE', 'staff', {}, 403],
    ['HEAD', '/report', 'staff', {}, 403],
    ['POST', '/report', 'staff', {}, 200],
  ])('give %s %s with scope "%s" and %j a %i', async (method, path, scope, headers, expected) => {
    const { status } = await startGuarded({ ...checks, rules });
    expect(await status(path, { ...(await issuer.bearer({ scope })), ...headers }, method)).toBe(expected);
  });

  it('hold outside includes and inside excludes', async () => {
    const { status } = await startGuarded({
      ...checks,
      rules,
      includes: ['/private'],
      excludes: ['/admin/**'],
    });
    expect([await status('/report'), await status('/admin/x'), await status('/other')]).toEqual([
      401, 401, 200,
    ]);
  });
});

describe("an endpoint's own demands", () => {
  const strict = createIssuer('https://strict.test');

  it('make its part a 403, and bar the plain proxy too, on an open path as well', async () => {
    const other = await service();
    const endpoints = [
      { identifier: 'site', scopes: ['own'] },
      { identifier: 'other', url: other.url, jwt_checks: [strict.check], scopes: ['far'] },
    ];
    const auth = { jwt_checks: [issuer.check, strict.check], excludes: ['/open'] };
    const { url, status, upstream } = await startGuarded(auth, { aggregate_endpoints: endpoints });
    const refused = async (headers) => {
      const parts = (await send(url, { headers: { ...AGGREGATE, ...headers } })).json();
      return Object.keys(parts).filter((name) => parts[name].status_code === 403);
    };
    expect(await refused(await issuer.bearer({ scope: 'far' }))).toEqual(['site', 'other']);
    expect(await status('/', await issuer.bearer())).toBe(403);
    expect(await status('/open')).toBe(403);
    expect([upstream.calls, other.calls]).toEqual([[], []]);
    expect(await refused(await strict.bearer({ scope: 'own' }))).toEqual(['other']);
    expect(await refused(await strict.bearer({ scope: 'own far' }))).toEqual([]);
    expect(await status('/open', await issuer.bearer({ scope: 'own' }))).toBe(200);
  });

  it('hold on a route without auth', async () => {
    const endpoints = [{ identifier: 'site', jwt_checks: [strict.check] }];
    const { status, seen } = await startGuarded(undefined, { aggregate_endpoints: endpoints });
    const headers = await strict.bearer();
    for (const mode of [{}, AGGREGATE]) {
      expect(await status('/', mode)).toBe(403);
      expect(await status('/', { ...mode, ...(await issuer.bearer()) })).toBe(403);
      expect(await status('/', { ...mode, ...headers })).toBe(200);
      expect(seen()).toMatchObject(headers);
    }
    expect(await status('/_gateway/whoami', headers)).toBe(401);
  });
});

describe('two gateways that list each other', () => {
  it('aggregate each other, each with tokens of its own issuer, and with Basic', async () => {
    const issuers = [issuer, createIssuer('https://second.test')];
    const urls = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
    const endpoints = urls.map((url, index) => ({ identifier: `site-${index}`, url }));
    for (const [index, url] of urls.entries()) {
      const { url: upstream } = await service(({ headers }) => [index, headers['x-aggregator-username']]);
      // A gateway takes its peer's tokens only if it lists their issuer too; the second does not.
      const auth = { basic_auth: [ALICE], jwt_checks: issuers.slice(index).map(({ check }) => check) };
      const routes = [{ name: `site-${index}`, upstream, auth, aggregate_endpoints: endpoints }];
      await startGateway({ server: { listen: new URL(url).host }, routes });
    }
    const ask = async (url: string, headers) =>
      (await send(url, { headers: { ...AGGREGATE, ...headers } })).json();
    const both = { 'site-0': [0, 'alice'], 'site-1': [1, 'alice'] };
    for (const url of urls) {
      expect(await ask(url, await issuers[1].bearer())).toEqual(both);
      expect(await ask(url, basic(ALICE.username, ALICE.password))).toEqual(both);
    }
    expect(await ask(urls[0], await issuer.bearer())).toMatchObject({
      ...both,
      'site-1': { status_code: 401 },
    });
  });
});
