import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { COUNTERPARTS } from '../../src/config/oauth2-proxy.js';
import { parseConfig } from '../../src/config/parse.js';
import { readConfig } from '../../src/config/read.js';
import { splitHost } from '../../src/routing/hosts.js';
import { RouteTable } from '../../src/routing/table.js';
import { SOON, startGuarded } from '../auth/setup.js';
import { folderWith } from '../support/command.js';
import { runs } from '../support/seed.js';
import { SESSION_KEY } from '../support/servers.js';
import { createIssuer } from '../support/tokens.js';

// The first line of the auth block is line 6.
const HEAD = `server: { listen: 127.0.0.1:0, session_key: "${SESSION_KEY}" }
routes:
  - name: site
    upstream: http://127.0.0.1:1
    auth:
`;
const OIDC = 'oidc: { issuer: "https://id.test", client_id: a }';
const EVERYONE = 'allow: { emails: "*" }';
const USER = 'basic_auth: { username: ada, password: long enough }';
const OAUTH2 = 'oauth2: { token_url: "https://id.test/token", client_id: a, scopes: read }';
const check = (issuer = 'https://id.test', more = ', audience: a') =>
  `jwt_checks: { alg: RS256, issuer: "${issuer}", jwks_url: "https://id.test/keys"${more} }`;

const provider = (name: string, more = '') =>
  `- { name: ${name}, issuer: "https://${name}.test", client_id: a, ${EVERYONE}${more && `, ${more}`} }`;
const two = (more = '') => ['providers:', provider('a', more), provider('b', more)];

/** Reads a file with these lines in `auth`, and `rest` below them. */
async function read(lines: string[], rest = '') {
  const text = HEAD + lines.map((line) => `      ${line}\n`).join('') + rest;
  const outcome = await readConfig(join(folderWith({ 'c.yml': text }), 'c.yml')).catch((error) => error);
  const short = (found?: string[]) => found?.map((line) => line.replace(/^.*?c\.yml:/, ''));
  return { errors: short(outcome.problems), warnings: short(outcome.warnings) };
}

describe('an auth block that is refused', () => {
  it.each([
    '$apr1$r31abcde$HqJZimcKQFAMYayBlzkrA/',
    '{SHA}VBPuJHI7uixaa6LQGWx4s+5GKNE=',
    '$5$salt$Gcm6FsVtF/Qa77ZKD.iwsJlCVPY0XSMgLJL0Hnww/c1',
    ' $6$rounds=5000$salt$IxDD3jeSOb5eB1CX5LBsqZFVkJdido3OUILO5Ifz5iwMuTS4XMS130MTSuDDl3aCI6',
    '$argon2id$v=19$m=65536,t=2,p=1$c29tZXNhbHQ$RdescudvJCsgt3ub+b+dWRWJTmaaJObG',
    '$1$salt$qJH7.N4xYta3aEG/dfqo/0',
    '$y$j9T$F5Jx5fExrKuPp53xLKQ..1$X3DX6M94c7o.9agCG9G317fhZg9SqC.5i5rd.RhAtQ7',
    '{SSHA}yrht1iYXEIkejLVu42JWkadd80RzYWx0c2FsdA==',
    'pbkdf2_sha256$600000$salt$Zm9vYmFyZm9vYmFyZm9vYmFyZm9vYmFy',
    'ada:$2y$05$c4WoMPo3SXsafkva.HHa6uXQZWr7oboPiC2bT/r7q1BB8I2s0BRqC',
  ])('has the password %s', async (password) => {
    const { errors } = await read([`basic_auth: { username: ada, password: '${password}' }`]);
    expect(errors).toEqual([expect.stringMatching(/^6: .*basic_auth\[0\]\.password: .*htpasswd -B/)]);
    expect(errors![0]).not.toContain(password.slice(-12));
  });

  it.each([
    [['basic_auth: { username: admin, password: admin }', OIDC], /^6: .*password: .*sample user/],
    [
      [OAUTH2, check(), 'basic: { username: admin, password: admin }'],
      /^8: .*basic\.password: .*sample user/,
    ],
    [
      ['oidc: { issuer: "https://ms.test/{tenantid}/v2.0", client_id: a }', EVERYONE],
      /^6: .*issuer: .*claims\.tid/,
    ],
    [
      ['oidc: { endpoint: "https://login.microsoftonline.com/common/v2.0", client_id: a }'],
      /^6: .*endpoint: .*claims\.tid/,
    ],
    [[check('https://ms.test/{tenantid}/v2.0')], /^6: .*jwt_checks\[0\]\.issuer: .*claims\.tid/],
    [[OIDC, EVERYONE, 'resource_metadata: true'], /^8: .*resource_metadata: needs jwt_checks/],
    [['htpasswd_file: missing'], /^6: .*htpasswd_file: .*no such file/],
    [[OIDC, 'allow:'], /^7: .*allow: must have emails or claims/],
    [[OIDC, 'allow: { emails: "", claims: { hd: a } }'], /^7: .*allow\.emails: is empty/],
    [[OIDC, 'allow: { claims: { groups: , hd: a } }'], /^7: .*claims\.groups: is empty/],
    [[OIDC, 'rules: { scopes: a, allow: }'], /^7: .*rules\[0\]\.allow: must have/],
    [[USER, 'deny:'], /^7: .*deny: must have/],
    [[USER, 'deny: [{ usernames: a }, { emails: , usernames: b }]'], /^7: .*deny\[1\]\.emails: is empty/],
    [[USER, 'allow: []'], /^7: .*allow: must not be empty/],
    [[USER, 'networks: ""'], /^7: .*networks: is empty/],
    [[USER, 'rules: { networks: 10.0.0.0/33 }'], /^7: .*networks\[0\]: must be an IP address/],
    [[OIDC, ...two()], /^6: .*oidc: does not go with providers/],
    [['providers: { name: a, issuer: "https://a.test", client_id: a }'], /^6: .*allow: is needed/],
    [['providers:', provider('a', 'type: github')], /^7: .*client_secret: is needed/],
    [['providers:', provider('a'), provider('a')], /^8: .*name: "a" is used twice/],
    [
      ['providers:', provider('a'), provider('a').replace('name: a', 'name: b')],
      /^8: .*client_id: and the issuer/,
    ],
    [two('prefix: false'), /^8: .*prefix: may be false for one provider only/],
    [two('auto_redirect: true'), /^8: .*auto_redirect: may be true for one/],
    [two('callback_path: /back'), /^8: .*another provider's callback/],
    [[...two(), 'deny: { provider: c }'], /^9: .*deny\.provider: must be a name in auth\.providers: a, b/],
    [
      [
        OIDC.replace('id.test', 'ms.test/{tenantid}/v2.0'),
        'allow: [{ claims: { tid: t } }, { emails: a@b.test }]',
      ],
      /^6: .*claims\.tid, in every block/,
    ],
    [[OIDC, 'oauth2: { scopes: [] }'], /^7: .*token_url: is needed/],
    [[OIDC, 'oauth2: { scopes: a, client_id: a }'], /^7: .*token_url: is needed/],
    [[check(), 'oauth2: { scopes: a }'], /^7: .*token_url: is needed/],
    [['basic_auth: { username: {caller.name}, password: long enough }'], /^6: .*put quotes around/],
  ])('has %j', async (lines, expected) => {
    expect((await read(lines)).errors?.[0]).toMatch(expected);
  });

  it('shares a login with a route of another cookie domain', async () => {
    const other = `  - { name: b, path: /b, upstream: "http://b", auth: { ${USER}, session: { name: site } } }`;
    expect((await read([USER, 'session: { domain: corp.test }'], other)).errors).toEqual([
      expect.stringMatching(/^8: routes\[1\]\.auth\.session\.domain: differs from that of the route "site"/),
    ]);
  });
});

it("demands aggregadantur's lone oauth2.scopes beside oidc, and takes no password for them", async () => {
  const issuer = createIssuer();
  const { status } = await startGuarded({
    oauth2: { token_url: '', scopes: ['admin'] },
    oidc: { issuer: 'http://127.0.0.1:1', client_id: 'a' },
    jwt_checks: [issuer.check],
  });
  expect(await status('/', await issuer.bearer({ scope: 'admin' }))).toBe(200);
  expect(await status('/', await issuer.bearer({ scope: 'openid' }))).toBe(403);
  expect(await status('/', { authorization: 'Basic YTpi' })).toBe(401);
});

describe('the warnings', () => {
  it.each([
    [[OIDC], /^6: .*oidc: has no auth\.allow.*everyone whom.*write allow: /],
    [['scopes: admin', OIDC], /^7: .*oidc: has no auth\.allow.*every user of a client/],
    [[OIDC.replace(' }', ', scopes: admin }')], /^6: .*oidc\.scopes are only asked for/],
    [[USER, check('a', '')], /^7: .*jwt_checks\[0\]: has no audience.*write audience/],
    [[OAUTH2, check(), 'scopes: admin'], /^8: .*auth\.scopes: and oauth2\.scopes make one list.*auth\.rules/],
    [[OIDC, EVERYONE, 'scopes: a', 'oauth2: { scopes: b }'], /^8: .*make one list/],
    [
      [USER, 'rules:', '- scopes: a', '  includes:', '  - /a/**', '  - /admin/*'],
      /^11: .*\/admin\/a\/b; write \/admin\/\*\*/,
    ],
    [[USER, 'rules: { scopes: a, includes: /admin/ }'], /^7: .*cover \/admin\/a; write \/admin\/\*\*/],
    ...['/admin', '/admin*', '/admin.*', '/admin/.*'].map((glob) => [
      [USER, `rules: { scopes: a, includes: "${glob}" }`],
      /^7: .*cover \/admin\/a; write \/admin\/\*\*/,
    ]),
    [[USER, 'includes: /.*'], /^7: .*does not cover \/a; write \/\*\*/],
    ...['/(a|b)/**', '/a$', '/a/.+', '/v[12]/**', '/{a,b}/**', '/users/:id/**'].map((glob) => [
      [USER, `includes: "${glob}"`],
      /^7: .*as plain text, since only \* is syntax/,
    ]),
    [[USER, 'allow: { emails: "*@corp.test" }'], /^7: .*allow: keeps nobody out/],
    [[USER, 'session: { domain: co.uk }'], /^7: .*domain: is a public suffix.*example\.co\.uk$/],
    [[USER, 'session: { domain: .GitHub.io }'], /^7: .*domain: is a public suffix/],
    [
      [...two(), 'rules: { allow: { claims: { groups: ops } } }'],
      /^9: .*names no provider.*provider: a or b/,
    ],
    [[...two(), 'deny: { usernames: "b:eve" }'], /^8: .*providers\[1\]: has no username_claim/],
    [[...two(), 'deny: { usernames: eve }'], /"eve" in usernames, which is nobody's name.*a:eve/],
    [[OIDC, 'allow: { usernames: ada }'], /^6: .*oidc: has no username_claim/],
    [[USER, 'includes: /'], /^7: .*auth\.includes\[0\]: does not cover \/a; write \/\*\*/],
    [[OIDC, EVERYONE, check('https://id.test/')], /^8: .*issuer: .*last slash.*write https:\/\/id\.test,/],
    ...['machine', '[a, machine]'].map((audience) => [
      [OIDC, EVERYONE, check(undefined, `, audience: ${audience}`)],
      /^8: .*jwt_checks\[0\]: also applies .*write bearer_only: true/,
    ]),
    [[check('https://a.eu.auth0.com')], /^6: .*write https:\/\/a\.eu\.auth0\.com\/,/],
    [['basic_auth: { username: ada, password: b0 }'], /^6: .*password: .*under 8.*single quotes$/],
    [['basic_auth: { username: admin, password: admin }'], /^6: .*under 8/],
    [
      [check(), USER.replace('_auth', '')],
      /^7: .*basic: .*remove jwt_checks, or move this user to basic_auth/,
    ],
  ])('name the line and the remedy for %j', async (lines, expected) => {
    expect(await read(lines)).toEqual({ warnings: [expect.stringMatching(expected)] });
  });

  it.each([
    [[OIDC, EVERYONE, check(), USER]],
    [[OIDC, EVERYONE, 'oauth2: { scopes: b }']],
    [[...two('username_claim: sub'), 'rules: { allow: [{ provider: a }, { usernames: "b:ada" }] }']],
    [[USER, 'allow: { usernames: ada }']],
    [[OAUTH2, check()]],
    [[OIDC, EVERYONE, check(undefined, ', audience: machine, bearer_only: true')]],
    [[OIDC, EVERYONE, check(undefined, ', audience: machine, bearer_only: false')]],
    [[OIDC, EVERYONE, check('https://other.test', ', audience: machine')]],
    [[USER, 'session: { domain: example.co.uk }']],
    [[USER, 'session: { domain: corp.internal }']],
    [[USER.replace('_auth', '')]],
    [['basic_auth: { username: ada, password: "$1$ is a dollar" }']],
    [[check('a', ''), 'allow: { claims: { client_id: a } }']],
    [[OIDC.replace('id.test', 'a.auth0.com'), EVERYONE, check('https://a.auth0.com/')]],
    [[OIDC.replace('id.test', 'ms.test/{tenantid}/v2.0'), 'allow: { claims: { tid: t } }']],
    [[USER, 'rules: { scopes: a, includes: [/admin/**, /admin/*, /metrics, /files/*.pdf, /a/**/*] }']],
    [[USER, 'includes: [/admin, /admin/**, /config.*, /**/.*, /odata/$metadata, /v1/jobs:run]']],
  ])('are silent on %j', async (lines) => {
    expect(await read(lines)).toEqual({ warnings: [] });
  });

  it('are logged at start-up', async () => {
    const { logs } = await startGuarded({ oidc: { issuer: 'http://127.0.0.1:1', client_id: 'a' } });
    await expect
      .poll(logs, SOON)
      .toContainEqual(
        expect.objectContaining({ level: 'warn', msg: expect.stringContaining('no auth.allow') }),
      );
  });

  it("cover an endpoint's checks", async () => {
    const endpoint = `    aggregate_endpoints: { identifier: a, url: "http://a", ${check('a', '')} }`;
    expect((await read([USER], endpoint)).warnings).toEqual([expect.stringMatching(/^7: .*has no audience/)]);
  });

  it('tell of a shared login that the two routes cannot both use', async () => {
    const session = 'session: { name: corp }';
    const other = (oidc) =>
      `  - { name: b, upstream: "http://b", auth: { ${oidc}, ${EVERYONE}, ${session} } }`;
    expect((await read([OIDC, EVERYONE, session], other(OIDC))).warnings).toEqual([]);
    expect((await read([OIDC, EVERYONE, session], other(OIDC.replace(': a', ': b')))).warnings).toEqual([
      expect.stringMatching(/^9: .*session\.name: is shared with the route "site"/),
    ]);
  });

  it.each([
    [[], 'path: /public', 1],
    [[], 'hosts: a.test', 1],
    [[], 'path: /', 0],
    [['excludes: /public/**'], 'path: /public/files', 0],
    [['includes: /admin/**'], 'path: /public', 0],
    [['includes: /admin/**'], 'path: /admin/help', 1],
    [['excludes: /public/**', 'rules: { methods: DELETE, scopes: a }'], 'path: /public', 1],
  ])('tell whether auth with %j loses requests to an open route with %s', async (lines, keys, count) => {
    const { warnings } = await read([USER, ...lines], `  - { name: open, upstream: "http://b", ${keys} }`);
    const expected = new RegExp(`^${7 + lines.length}: routes\\[1\\]: has no auth.*"site".*move it above`);
    expect(warnings).toEqual(Array(count).fill(expect.stringMatching(expected)));
  });

  it('tell of an open route when the route table gives it a request of the protected one', () => {
    const route = fc.record({
      hosts: fc.subarray(['*', 'a.test', 'B.test', '*.test', '**.a.test', 'a.test:81'], { maxLength: 2 }),
      path: fc.constantFrom('/', '/a', '/a/', '/ab', '/a/b'),
      methods: fc.subarray(['GET', 'POST']),
    });
    const requests = ['a.test', 'a.test:81', 'b.test', 'c.test', 'x.a.test', 'else'].flatMap((host) =>
      ['GET', 'POST'].flatMap((method) =>
        ['/x', '/a/x', '/ab/x', '/a/b/x'].map((path) => [splitHost(host), method, path] as const),
      ),
    );
    const auth = { basic_auth: [{ username: 'ada', password: 'long enough' }] };
    const property = fc.property(route, route, (first, second) => {
      const routes = [
        { name: 'protected', upstream: 'http://a', auth, ...first },
        { name: 'open', upstream: 'http://a', ...second },
      ];
      const { settings, warnings } = parseConfig({ server: { session_key: SESSION_KEY }, routes });
      const [guarded, open] = settings.routes.map((one) => ({ settings: one }));
      const [alone, both] = [new RouteTable([guarded]), new RouteTable([guarded, open])];
      const isTaken = requests.some((request) => alone.find(...request) && both.find(...request) === open);
      // A route with several hosts may be warned of though another of its hosts wins the request back.
      expect(warnings.length > 0).toBe(isTaken || (first.hosts.length > 1 && warnings.length > 0));
    });
    fc.assert(property, runs(300));
  });
});

describe("oauth2-proxy's options", () => {
  it.each([
    [['email_domains: corp.test'], '', /^7: .*email_domains: .*oauth2-proxy.*auth\.allow\.emails/],
    [['--allowed-group: ops'], '', /^7: .*auth\.allow\.claims\.groups/],
    [[], 'cookie-secret: hunter2', /^7: cookie-secret: .*server\.session_key$/],
    [['scope: admin'], '', /nearest known one is "scopes"/],
  ])('are answered with their counterparts: %j %s', async (lines, rest, expected) => {
    expect((await read([USER, ...lines], rest)).errors).toEqual([expect.stringMatching(expected)]);
  });

  it('are all on the manual page', () => {
    const page = readFileSync('docs/oauth2-proxy.md', 'utf8');
    expect(
      Object.keys(COUNTERPARTS).filter((option) => !new RegExp(`\`${option}\`|# ${option}$`, 'm').test(page)),
    ).toEqual([]);
  });
});
