import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { ConfigError } from '../../src/config/problems.js';
import { readConfig } from '../../src/config/read.js';
import { listenAddress } from '../../src/config/schema/config.js';
import { folderWith } from '../support/command.js';
import { runs } from '../support/seed.js';

const CLEAN = `server:
  listen: 127.0.0.1:8000
  session_key: a key for tests, long enough to pass
logging:
  level: warn
routes:
  - name: café
    upstream: http://localhost:8080
    no_buffer: true
    methods: [GET]
    aggregation:
      strategy: merge
      max_calls: 20
    auth:
      basic_auth:
        - username: ada
          password: "007"
`;

async function settingsOf(content: string | Buffer, others = {}) {
  return (await readConfig(join(folderWith({ 'c.yml': content, ...others }), 'c.yml'))).settings;
}

async function problemsOf(content: string | Buffer) {
  const error = await settingsOf(content).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ConfigError);
  return error.problems.map((line) => line.replace(/^.*c\.yml:/, ''));
}

afterEach(() => vi.unstubAllEnvs());

describe('a file as people save it', () => {
  it('has the defaults filled in', async () => {
    const { routes, server } = await settingsOf(CLEAN);
    expect(server).toMatchObject({
      listen: { host: '127.0.0.1', port: 8000 },
      workers: 1,
      store: 'memory',
      shutdown_timeout: 15_000,
    });
    expect(routes[0]).toMatchObject({
      identifier: 'café',
      hosts: ['*'],
      timeout: 30_000,
      allowed_methods: ['GET'],
      aggregation: { max_body: 32 * 2 ** 20, max_depth: 4, timeout: 10_000 },
      auth: { includes: ['/**'], session_ttl: 8 * 3_600_000, basic_auth: [{ password: '007' }] },
    });
  });

  it.each([
    ['a byte-order mark', `\uFEFF${CLEAN}`],
    ['UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le')],
    ['UTF-16, big end first', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le').swap16()],
    ['UTF-16 without a mark', Buffer.from(CLEAN, 'utf16le')],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['yes', CLEAN.replace('true', 'yes')],
    ['On', CLEAN.replace('true', 'On')],
    ['a quoted boolean and number', CLEAN.replace('true', '"true"').replace('20', '"20"')],
    ['an empty key', CLEAN.replace('    methods', '    excludes:\n    ca: ""\n    methods')],
    ['a lone string for a list', CLEAN.replace('[GET]', 'GET')],
    ['a numeric password', CLEAN.replace('"007"', '007')],
    ['other letter case', CLEAN.replace('warn', 'WARN').replace('GET', 'get').replace('merge', 'Merge')],
    ['stray spaces', CLEAN.replace('http://localhost:8080', '" http://localhost:8080 "')],
    ['anchors', `x-common: &common\n  no_buffer: true\n${CLEAN.replace('no_buffer: true', '<<: *common')}`],
    ['one user as an object', CLEAN.replace('- username', '  username')],
    [
      "aggregadantur's `basic`",
      CLEAN.replace('basic_auth', 'basic').replace('- username', '  scope: []\n          username'),
    ],
    ['`allowedmethods`', CLEAN.replace('    methods', '    allowedmethods: [get]\n    methods')],
  ])('loads the same with %s', async (_name, content) => {
    expect(await settingsOf(content)).toEqual(await settingsOf(CLEAN));
  });

  it.each(['no', 'OFF'])('reads %s as false', async (word) => {
    const { routes } = await settingsOf(`${CLEAN}    options_passthrough: ${word}\n`);
    expect(routes[0].options_passthrough).toBe(false);
  });

  it.each([
    ['":8000"', { port: 8000 }],
    ['"[::1]:8000"', { host: '::1', port: 8000 }],
  ])('reads the address %s', async (written, address) => {
    expect((await settingsOf(CLEAN.replace('127.0.0.1:8000', written))).server.listen).toEqual(address);
  });

  it('reads workers: auto', async () => {
    expect((await settingsOf(CLEAN.replace('server:', 'server:\n  workers: auto'))).server.workers).toBe(
      'auto',
    );
  });

  it('reads a numeric client id as written', async () => {
    const oidc = '      oidc: { issuer: "https://id.test", client_id: 007, client_secret: 1e3 }\n';
    const { routes } = await settingsOf(CLEAN + oidc);
    expect(routes[0].auth?.oidc).toMatchObject({ client_id: '007', client_secret: '1e3' });
  });

  it('loads as JSON, indented with tabs', async () => {
    const json = JSON.stringify(
      { routes: [{ name: 'a', upstream: 'http://a', timeout: 1.5, no_buffer: true, ca: null }] },
      null,
      '\t',
    );
    expect((await settingsOf(json)).routes[0]).toMatchObject({ timeout: 1500, no_buffer: true });
  });

  it('does not look at tls_pem while enable_ssl is off', async () => {
    const { server } = await settingsOf(
      CLEAN.replace('server:', 'server:\n  tls_pem: { cert_chain: ---pem format of cert chain }'),
    );
    expect(server.enable_ssl).toBe(false);
  });

  it('starts relative paths at the config file', async () => {
    const folder = folderWith({ 'page.html': '%s %s', 'api.yaml': '' });
    const endpoints =
      'aggregate_endpoints: [{ identifier: a, url: "http://a", openapi: api.yaml }, { identifier: b, url: "http://b", openapi: /api.yaml }]';
    writeFileSync(
      join(folder, 'c.yml'),
      `${CLEAN}      login_page_template_path: page.html\n    ${endpoints}`,
    );
    const [route] = (await readConfig(join(folder, 'c.yml'))).settings.routes;
    expect(route.auth?.login_page_template_path).toBe(join(folder, 'page.html'));
    expect(route.aggregate_endpoints.map(({ openapi }) => openapi)).toEqual([
      join(folder, 'api.yaml'),
      '/api.yaml',
    ]);
  });

  it('is refused, with the line, in a legacy code page', async () => {
    expect(await problemsOf(Buffer.from(CLEAN, 'latin1'))).toEqual([
      '7: the file is not UTF-8 or UTF-16 text; save it as UTF-8',
    ]);
  });
});

describe('the environment', () => {
  it('fills values, which stay text', async () => {
    vi.stubEnv('SECRET', 'x\nadmin: true');
    const { routes } = await settingsOf(
      CLEAN.replace('"007"', () => '${SECRET}|${NOT_SET:-b}|$${c}').replace('20', '${NOT_SET:-7}'),
    );
    expect(routes[0].auth?.basic_auth[0].password).toBe('x\nadmin: true|b|${c}');
    expect(routes[0].aggregation.max_calls).toBe(7);
  });

  it('gives every address and $PORT when listen is absent', async () => {
    vi.stubEnv('PORT', '8123');
    const { server } = await settingsOf(CLEAN.replace('  listen: 127.0.0.1:8000\n', ''));
    expect(listenAddress(server)).toEqual({ host: '0.0.0.0', port: 8123 });
  });

  it('names a variable that is unset or empty', async () => {
    vi.stubEnv('EMPTY', '');
    expect(await problemsOf(`${CLEAN.replace('20', '${NOT_SET}')}      scopes: \${EMPTY}\n`)).toEqual([
      '13: routes[0].aggregation.max_calls: the environment variable NOT_SET is not set',
      '18: routes[0].auth.scopes: the environment variable EMPTY is empty; write ${EMPTY:-} to allow that',
    ]);
  });
});

describe('a bad file', () => {
  it('gives every problem at once, with line and key, and no secret', async () => {
    const problems = await problemsOf(`server:
  listen: hunter2
routes:
  - name: a
    upstream: me:hunter2@localhost
    timeout: soon
    includes: [app/**]
    auth:
      scope_key: [admin]
      oauth2: { token_url: "https://id.test/token", client_secret: hunter2 }
  - name: a
    no_buffer: maybe
    auth:
      jwt_checks:
        - { alg: RS256, issuer: x, secret: hunter2 }
`);
    expect(problems).toEqual([
      '1: server.session_key: is needed to seal login cookies; use 32 random characters or more',
      '2: server.listen: must be an address such as 127.0.0.1:8000, :8000 or [::1]:8000',
      expect.stringMatching(/^5: routes\[0\]\.upstream: must be a URL that starts with http:/),
      expect.stringMatching(/^6: routes\[0\]\.timeout: must be a duration/),
      '7: routes[0].includes[0]: must start with /, as in /app/**',
      expect.stringMatching(
        /^9: routes\[0\]\.auth\.scope_key: unknown key; the nearest known one is "scopes"/,
      ),
      '10: routes[0].auth.oauth2.client_id: is needed',
      '10: routes[0].auth.oauth2: needs jwt_checks beside it, to verify the tokens that it gets',
      '11: routes[1].name: "a" is used twice',
      '12: routes[1].no_buffer: must be true or false',
      '15: routes[1].auth.jwt_checks[0].secret: does not fit RS256, which takes a public key or a certificate in PEM',
    ]);
    expect(problems.join()).not.toContain('hunter2');
  });

  it.each([
    ['', /routes: is needed, but the file is empty/],
    ['# to do\n', /the file is empty or holds only comments/],
    [CLEAN.replace('    upstream', '\tupstream'), /^8: .*spaces, not tabs/],
    [CLEAN.replace('    upstream', '  \tupstream'), /spaces, not tabs/],
    [CLEAN.replace('    upstream', '\u00a0\u00a0\u00a0\u00a0upstream'), /^8: a no-break space/],
    [CLEAN.replace('upstream: ', 'upstream:\u00a0'), /^8: a no-break space/],
    [CLEAN.replace('http://localhost', 'localhost'), /^8: .*it has no scheme/],
    ['routes: { name: a }', /upstream: is needed/],
    ['just text', /must be a block of keys/],
    [CLEAN.replace(/auth:.*/s, 'auth:'), /^14: routes\[0\]\.auth: has no way to identify/],
    [CLEAN.replace('"007"', '!hunter2'), /^17: a value that starts with ! or \* needs quotes/],
    [CLEAN.replace('"007"', '*hunter2'), /^17: a value that starts with ! or \* needs quotes/],
    [CLEAN.replace('"007"', '"hunter2'), /^1[78]: not valid YAML/],
    [CLEAN.replace('"007"', '{hunter2}'), /^17: .*password: must be a single value/],
    [CLEAN.replace('"007"', '$2b$10$hunter2'), /^17: .*starts like a bcrypt hash/],
    [CLEAN.replace('  level', '\tlevel'), /^5: not valid YAML: indent with spaces/],
    [`${CLEAN}logging: {}`, /^18: not valid YAML: this key is given twice/],
    [`${CLEAN}      excludes: /a, /b`, /^18: .*must be one glob/],
    [`${CLEAN}      rules:\n        -\n`, /^19: .*is an empty list item/],
    [`${CLEAN}    __proto__: {}`, /^18: .*unknown key/],
    [
      `${CLEAN}    aggregate_endpoints: [{ identifier: a, url: "http://a" }, { identifier: a }]`,
      /"a" is used twice/,
    ],
    [`${CLEAN}    cors: { origins: "*", credentials: true }`, /any site/],
    [`${CLEAN}    ca: missing.pem`, /^18: .*there is no such file/],
    [CLEAN.replace('merge', 'blend'), /^12: .*must be one of keyed, merge, list/],
    [
      CLEAN.replace('server:', 'server:\n  enable_ssl: true'),
      /cert_chain: is needed when enable_ssl is true/,
    ],
    [`x-a: &a [*a]\n${CLEAN.replace('[GET]', '*a')}`, /aliases/],
  ])('names the cause (%#)', async (content, expected) => {
    const problems = await problemsOf(content);
    expect(problems[0]).toMatch(expected);
    expect(problems.join()).not.toContain('hunter2');
  });

  it('gives a ConfigError, never a crash, whatever is spliced into it', async () => {
    const file = join(folderWith(), 'c.yml');
    const pieces = fc.constantFrom(
      ':',
      ' ',
      '\n',
      '- ',
      '[',
      ']',
      '{',
      '}',
      '"',
      '&a ',
      '*a',
      '<<: ',
      '? ',
      '${',
      '~',
      '!!set ',
      '!!binary ',
      '|',
      '\0',
      'é',
    );
    const edit = fc.tuple(fc.nat(CLEAN.length), fc.nat(8), fc.array(pieces, { maxLength: 4 }));
    await fc.assert(
      fc.asyncProperty(edit, async ([at, cut, added]) => {
        writeFileSync(file, CLEAN.slice(0, at) + added.join('') + CLEAN.slice(at + cut));
        const outcome = await readConfig(file).catch((error) => error);
        expect(outcome instanceof ConfigError || outcome.settings !== undefined).toBe(true);
      }),
      runs(200),
    );
  });
});
