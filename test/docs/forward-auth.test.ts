import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { readConfig } from '../../src/config/read.js';
import { filesUnder, FRONT_PROXIES, LAX_CADDY } from '../auth/front-proxies.js';
import { cookiesOf, HTML, postForm } from '../auth/setup.js';
import { send, sendRaw } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { describeWith } from '../support/needs.js';
import { service, SESSION_KEY, startGateway } from '../support/servers.js';
import { basic } from '../support/tokens.js';

vi.setConfig({ testTimeout: 60_000 });

const [WIKI, OPS] = ['wiki.corp.test', 'ops.corp.test'];
const PASSWORD = 'open sesame';
const [ALICE, BOB] = ['alice', 'bob'].map((name) => basic(name, PASSWORD));
const SECRET = 'for the site alone';

const OPS_SPELLINGS = [
  OPS.toUpperCase(),
  `${OPS}.`,
  `${OPS}..`,
  `${OPS}:`,
  `${OPS}:1`,
  `${OPS}:x`,
  `${OPS}:1234567`,
  `${OPS}:1,${WIKI}`,
  `${OPS}:1, ${WIKI}`,
  `${OPS},${WIKI}`,
  `[${OPS}]:80`,
  'unknown.test',
];

const ADMIN_SPELLINGS = [
  '/admin',
  '/admin/x',
  '/ADMIN/x',
  '//admin/x',
  '/%61dmin/x',
  '/admin%2Fx',
  '/admin;a/x',
  '/./admin/x',
  '/x/../admin/x',
  '/x/%2e%2e/admin/x',
  '/x%2F..%2Fadmin/x',
  '/x/..;/admin/x',
  '/x//../admin/x',
  '/_gateway/../admin/x',
  '/_gateway/%2e%2e/admin/x',
  '/admin/x?/_gateway/',
];

const VERDICT_SPELLINGS = [
  '/_gateway/auth',
  '/_gateway/auth?a',
  '/_gateway/auth/',
  '/_gateway/auth;a',
  '/_gateway/auth%0A',
  '/_gateway/%61uth',
  '/_gateway//auth',
  '//_gateway/auth',
  '/_GATEWAY/auth',
  '/_gateway/./auth',
  '/_gateway/x/../auth',
  '/_gateway/x%2Fy/../auth',
  '/_gateway/x%2Fy/%2e%2e/auth',
  '/_gateway/x//../../auth',
  '/_gateway/_gateway//../../auth',
];

/** The page's gateway, after `edit`, and two sites behind one of the page's proxies. */
async function startSites(front: (typeof FRONT_PROXIES)[number], edit = (config) => config) {
  const text = filesUnder('Forward auth')[0]
    .replace(':8000', ':0')
    .replace('${SESSION_KEY}', SESSION_KEY)
    .replaceAll(/\$\{\w+_PASSWORD\}/g, PASSWORD);
  const { config } = await readConfig(join(folderWith({ 'config.yml': text }), 'config.yml'));
  const gateway = await startGateway(edit(config));
  const wiki = await service(() => 'the wiki');
  const ops = await service((_seen, response) => {
    response.setHeader('vary', 'Accept-Language');
    return 'the ops site';
  });
  const url = await front.start(gateway.url, wiki.url, undefined, ops.url);
  const visit = (host: string, path: string, headers = {}, more = {}) =>
    send(url + path, { headers: { host, ...headers }, ...more });
  const signIn = async (username: string, root = '') =>
    cookiesOf(
      await postForm(`${url}${root}/_gateway/login`, { username, password: PASSWORD }, { host: WIKI }),
    );
  return { port: Number(new URL(url).port), wiki, ops, visit, signIn };
}

function onEveryRoute(keys) {
  return (config) => ({ ...config, routes: config.routes.map((route) => ({ ...route, ...keys })) });
}

/** The headers that name the caller, as a site sees them if it reads any mark in a name as a hyphen. */
function identityIn({ headers }) {
  return Object.entries(headers)
    .map(([name, value]) => `${name.replaceAll(/[\W_]/g, '-')}: ${String(value)}`)
    .filter((line) => /^x-(aggregator-\w+|user): ./.test(line))
    .toSorted();
}

const FORGED = Object.fromEntries(
  ['X-Aggregator-Username', 'X-Aggregator-Scopes', 'X-User'].flatMap((name) =>
    [name, name.replaceAll('-', '_'), name.replace('-', '.')].map((spelling) => [spelling, 'forged']),
  ),
);

for (const front of [...FRONT_PROXIES, LAX_CADDY])
  describeWith([front.name], `the manual's recipe on ${front.name}`, () => {
    it('shows the login page, and opens each host to its own users', async () => {
      const { visit, signIn, wiki } = await startSites(front);
      const page = await visit(WIKI, '/p?a=1&b=2', HTML);
      expect([page.status, page.text.includes('login?next=%2Fp%3Fa%3D1%26b%3D2')]).toEqual([401, true]);
      const late = await visit(
        WIKI,
        '/save',
        { ...HTML, referer: `http://${WIKI}/edit` },
        { method: 'POST' },
      );
      expect([late.status, late.text.includes('login?next=%2Fedit"')]).toEqual([401, true]);

      const [alice, bob] = [await signIn('alice'), await signIn('bob')];
      expect((await visit(WIKI, '/p', alice, { method: 'POST', body: 'a text' })).text).toBe('the wiki');
      expect(wiki.calls.map(({ body }) => String(body))).toEqual(['a text']);
      expect((await visit(WIKI, '/p?refusal_only', alice)).text).toBe('the wiki');
      expect((await visit(OPS, '/p', alice)).status).toBe(403);
      expect((await visit(OPS, '/p', bob)).text).toBe('the ops site');
    });

    it("makes the site's responses vary by cookie, and by all that the site named", async () => {
      const { visit, signIn } = await startSites(front);
      const { headers, text } = await visit(OPS, '/p', await signIn('bob'));
      expect(text).toBe('the ops site');
      const names = headers.vary.split(', ').toSorted();
      expect(names).toEqual(front.name === 'traefik' ? ['*'] : ['Accept-Language', 'Cookie']);
    });

    it('judges the host that it serves', async () => {
      // A route for all other hosts would admit Alice, if the gateway were told of another host.
      const withDefault = ({ routes, ...config }) => ({
        ...config,
        routes: [...routes, { name: 'others', auth: routes[0].auth }],
      });
      const { port, visit, ops, wiki } = await startSites(front, withDefault);
      const absolute = ({ authorization }) =>
        sendRaw(
          port,
          `GET http://${OPS}/x HTTP/1.1\r\nHost: ${WIKI}\r\nAuthorization: ${authorization}\r\nConnection: close\r\n\r\n`,
        );
      expect(await absolute(ALICE)).toMatch(/^HTTP\/1.1 403/);
      for (const host of OPS_SPELLINGS) await visit(host, '/x', ALICE);
      for (const claim of [
        { 'x-forwarded-host': WIKI },
        { forwarded: `host=${WIKI}` },
        { connection: 'close, x-forwarded-host' },
      ]) {
        expect((await visit(OPS, '/x', { ...ALICE, ...claim })).status).toBe(403);
      }
      expect([...ops.calls, ...wiki.calls].map(({ headers }) => headers.host)).toEqual([]);
      expect(await absolute(BOB)).toContain('the ops site');
    });

    it('applies a rule to every spelling of its path', async () => {
      const { visit, wiki } = await startSites(front);
      const claims = { 'x-forwarded-uri': '/open', 'x-forwarded-prefix': '/admin' };
      for (const path of ADMIN_SPELLINGS) {
        for (const headers of [ALICE, { ...ALICE, ...claims }]) {
          expect([400, 403], path).toContain((await visit(WIKI, path, headers)).status);
        }
      }
      expect(wiki.calls).toEqual([]);
      expect((await visit(WIKI, '/admin/x', BOB)).text).toBe('the wiki');
    });

    it('judges each path and method by its own route', async () => {
      const { visit, signIn } = await startSites(front, ({ routes: [{ auth }], ...config }) => ({
        ...config,
        routes: [
          { name: 'all', auth: { ...auth, rules: [{ methods: ['DELETE'], scopes: ['admin'] }] } },
          { name: 'admin', path: '/admin', auth: { ...auth, scopes: ['admin'], session: undefined } },
        ],
      }));
      const alice = { ...(await signIn('alice')), 'x-forwarded-method': 'GET' };
      expect((await visit(WIKI, '/x', alice, { method: 'POST' })).status).toBe(200);
      expect((await visit(WIKI, '/x', alice, { method: 'DELETE' })).status).toBe(403);
      expect((await visit(WIKI, '/admin/x', ALICE)).status).toBe(403);
      const page = await visit(WIKI, '/admin/x', { ...HTML, ...alice });
      expect([page.status, page.text.includes('action="/admin/_gateway/login?')]).toEqual([401, true]);
      const bob = await signIn('bob', '/admin');
      expect((await visit(WIKI, '/admin/x', bob)).status).toBe(200);
      expect(
        (await visit(WIKI, '/admin/_gateway/auth', bob)).headers['x-aggregator-username'],
      ).toBeUndefined();
    });

    it("never shows a client the gateway's verdict", async () => {
      const { visit, wiki } = await startSites(
        front,
        onEveryRoute({ request_headers: { 'X-User': SECRET } }),
      );
      for (const path of VERDICT_SPELLINGS) {
        const { headers, text } = await visit(WIKI, path, BOB);
        expect(JSON.stringify([headers, text]), path).not.toMatch(
          new RegExp(`${SECRET}|x-aggregator|Basic `),
        );
      }
      await visit(WIKI, '/x', BOB);
      expect(wiki.calls.at(-1)!.headers['x-user']).toBe(SECRET);
    });

    it("removes a client's own identity headers, in every spelling", async () => {
      const { visit, wiki, ops } = await startSites(front);
      await visit(WIKI, '/x', { ...ALICE, ...FORGED });
      await visit(OPS, '/x', { ...BOB, ...FORGED });
      expect([...wiki.calls, ...ops.calls].map(identityIn)).toEqual([
        ['x-aggregator-username: alice', 'x-user: alice'],
        ['x-aggregator-scopes: admin', 'x-aggregator-username: bob', 'x-user: bob'],
      ]);
    });

    it('passes a preflight with options_passthrough, as nobody', async () => {
      const { visit, wiki } = await startSites(front, onEveryRoute({ options_passthrough: true }));
      const preflight = { origin: 'https://app.test', 'access-control-request-method': 'PUT', ...FORGED };
      expect((await visit(WIKI, '/x', preflight, { method: 'OPTIONS' })).status).toBe(200);
      expect((await visit(WIKI, '/x', { ...preflight, 'x-forwarded-method': 'OPTIONS' })).status).toBe(401);
      expect(wiki.calls.map(identityIn)).toEqual([[]]);
    });
  });
