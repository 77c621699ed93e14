import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { readEnvFile } from '../../src/config/env-file.js';
import { readConfig } from '../../src/config/read.js';
import { duration, size } from '../../src/config/values.js';
import { folderWith } from '../support/command.js';
import { runs } from '../support/seed.js';

const HASH = '$2b$10$c4WoMPo3SXsafkva.HHa6uXQZWr7oboPiC2bT/r7q1BB8I2s0BRqC';
const KEY = 'a key for tests, long enough to pass';
const USER = `basic_auth: { username: ada, password: '${HASH}', scopes: admin }`;
const PROVIDER = 'issuer: "https://id.test", client_id: a, username_claim: sub';
const password = (text: string) => `auth:\n  basic_auth:\n    - username: ada\n      password: ${text}`;
const auth = (...lines: string[]) => ['auth:', ...lines].join('\n').replaceAll('\n', '\n  ');
const listed = (line: string) => auth(USER, line);
const rule = (glob: string) => listed(`rules:\n  - scopes: admin\n    includes: ${glob}`);
const allow = (block: string) => auth(`oidc: { ${PROVIDER} }`, `allow:\n  ${block}`);
const deny = (block: string) =>
  auth(`providers: { name: corp, ${PROVIDER}, allow: { emails: "*" } }`, `deny:\n  ${block}`);
const check = (changes: object, ...more: string[]) =>
  auth(
    `jwt_checks: ${JSON.stringify({ alg: 'HS256', issuer: 'me', audience: 'a', secret: KEY, ...changes })}`,
    ...more,
  );
const merged = (line: string, more = '') =>
  `aggregate_endpoints: { identifier: a, url: "http://a"${more} }\naggregation:\n  always: true\n  ${line}`;
const relation = (line: string) => merged(`relations:\n    ${line}`);

const hide = (glob: string | string[]) =>
  `aggregate_endpoints: { identifier: b, url: "http://b", hide: ${JSON.stringify(glob)} }`;
const readers = (value: string, ways = auth(USER)) =>
  `${ways}\n${merged(`private_fields: { User.name: ${value} }`, ', openapi: auto')}`;

/** Reads a config whose one route has these lines. `said` has its errors, or else its warnings. */
async function read(lines: string, { key = KEY, files = {} } = {}) {
  const text = `server:\n  session_key: ${key}\nroutes:\n  - name: a\n    upstream: http://a\n${lines.replaceAll(/^/gm, '    ')}\n`;
  const outcome = await readConfig(
    join(folderWith({ 'c.yml': text, empty: '# nobody\n', blank: '\n', ...files }), 'c.yml'),
  ).catch((error) => error);
  return {
    said: (outcome.problems ?? outcome.warnings).join('\n') as string,
    route: outcome.settings?.routes[0],
  };
}

afterEach(() => vi.unstubAllEnvs());

describe('a slip is named, with the right form', () => {
  const SLIPS: [RegExp, string[]][] = [
    [
      /write \$\{NAME\}/,
      [
        ...[
          '$ADMIN_HASH',
          '$hunter2',
          '$(cat hunter2)',
          "'%ADMIN_HASH%'",
          "'{{ hunter2 }}'",
          'env:HUNTER2',
          'ADMIN_PASSWORD_HASH',
          'process.env.hunter2',
          '$env:hunter2',
          '${NOT_SET:-${OTHER}}',
        ].map(password),
        check({ secret: '$JWT_SECRET' }),
        check({ issuer: 'https://$ISSUER/' }),
        allow('claims: { groups: $GROUP }'),
        auth(`oidc: { ${PROVIDER}, client_secret: $SECRET }`),
        'request_headers: { Authorization: Bearer $TOKEN }',
      ],
    ],
    [
      /\$\{file:PATH\}/,
      [
        ...[
          './hunter2',
          '~/hunter2',
          'file:/hunter2',
          'hunter2.txt',
          'op://vault/hunter2',
          "'C:\\hunter2'",
        ].map(password),
        check({ secret: '/run/secrets/jwt' }),
      ],
    ],
    [/placeholder, which/, ['changeme', '<hunter2>', 'your-password-here', 'undefined'].map(password)],
    [
      /quotes that are part/,
      [password('“hunter2 long”'), password(`"'${HASH}'"`), allow('claims: { groups: ‘ops’ }')],
    ],
    [/space or line break/, [password('|\n        hunter2 long'), password('"hunter2 long "')]],
    [/end in a comment/, [password('hunter2 // the admin')]],
    [
      /hash-password/,
      [
        HASH.replaceAll('$', '$$$$'),
        HASH.replaceAll('$', '\\$'),
        HASH.slice(1),
        `HASH=${HASH}`,
        `sha256:${'a'.repeat(64)}`,
      ].map(password),
    ],
    [/shorter than 32 bytes/, [check({ secret: 'hunter2' })]],
    [/stray mark/, ['/admin/**,', '/admin/**;', '/admin/**"', '/admin/**]', '/admin,'].map(rule)],
    [/\*\* within a name/, ['/admin**', '/**.php', '/admin/***'].map(rule)],
    [/comment or other text/, ['/admin/**#admins', '/admin/** admins only'].map(rule)],
    [
      /invisible/,
      [
        rule('/admin/**\u200b'),
        password('"\\e[32mhunter2 long"'),
        rule('/ad\u00admin/**'),
        deny('emails: a@b.test\u200e'),
        password('hunter2\u00a0long'),
      ],
    ],
    [/remove the query/, [rule('/index.php?page=admin')]],
    [/as in \/admin\/\*\*/, ['/admin\\x/**', '/admin/＊＊', '/a/../admin/**', '/admin/…'].map(rule)],
    [/starts with a host/, [rule('//example.com/admin/**')]],
    [
      /means \/app\/app\S*; write \//,
      [listed('includes: [/app/**]'), listed('excludes: /app'), rule('/app/admin/**')].map(
        (it) => `path: /app\n${it}`,
      ),
    ],
    [/wins over includes/, [listed('excludes: /**'), listed('includes: /a/b/**\nexcludes: /a/**')]],
    [/move it under auth/, [`excludes: /public/**\n${auth(USER)}`]],
    [
      /is empty/,
      [
        listed('rules:'),
        listed('rules: []'),
        listed('scopes:'),
        listed('networks:'),
        'hosts:',
        listed('rules: { scopes: admin, includes: }'),
        merged('', ', scopes: '),
        relation('Order.user:'),
        merged('composites: { path: /home, parts: { a: /a, b: } }'),
      ],
    ],
    [
      /hides nothing; write \{id\}/,
      [
        '/users/:id',
        '/users/<int:id>',
        '/users/[id]',
        '/users/$userId',
        '/users/.*',
        '/(a|b)/**',
        '/raw$',
      ].map(hide),
    ],
    [/hides every name/, [hide('/{users,admin}/**')]],
    [/does not cover \/admin\/a/, ['/admin', '/admin/', '/admin/*', '/admin*'].map(hide)],
    [
      /does not cover \/users\/1; write \/users\/\*\* for all that lies below, or \/users for/,
      ['/users*', '/users/', ['/users*', '/users-old/**']].map(hide),
    ],
    [/write \/shops\/\{id\}\/users\/\*\*/, ['/shops/{id}/users*', '/shops/{id}/users/'].map(hide)],
    [
      /part of each call/,
      ['/users/{user_id},', '/users/{user_id}#the buyer', '{ get: "/users/{user_id};" }'].map((it) =>
        relation(`Order.buyer: ${it}`),
      ),
    ],
    [/must be nobody, or a block such as \{ scopes/, ['admin', 'true'].map((it) => readers(it))],
    [/User.name.scopes: lets nobody in/, [readers('{ scopes: Admn }')]],
    [
      /User.name.allow: has "\w+" in usernames, which shows the field to nobody; write a name .* such as ada$/,
      ['Ada', 'bob', '[ada, adda]'].map((it) => readers(`{ allow: { usernames: ${it} } }`)),
    ],
    [
      /auth\S*\.allow: has "\w+" in usernames, which lets nobody in; write a name .* such as ada$/,
      ['Ada', 'bob', '[ada, adda]'].flatMap((it) => [
        listed(`allow: { usernames: ${it} }`),
        listed(`rules: { includes: /admin/**, allow: { usernames: ${it} } }`),
      ]),
    ],
    [/to nobody, .*; write allow: \{ usernames/, [readers('{ allow: { emails: ada@example.com } }')]],
    [/User.name.allow\S*provider: must be a name/, [readers('{ allow: { provider: corp } }')]],
    [/name a file in login_page_template_path/, [listed('login_page_template: login.html')]],
    [/names an empty file/, [listed('login_page_template_path: blank')]],
    [/no user in it/, [auth('htpasswd_file: empty')]],
    [
      /as a list/,
      [
        ...['ops, dev', 'ops; dev', '"[ops, dev]"', 'ops or dev', '\n      -ops\n      -dev'].map((it) =>
          allow(`claims:\n    groups: ${it}`),
        ),
        deny('usernames: corp:ada, corp:bob'),

        check({}, 'scopes: read write'),
        check({}, 'scopes: read|write'),
        check({ audience: 'a, b' }),
        auth(`api_keys: { name: a, key: "sha256:${'a'.repeat(64)}", scopes: read write }`),
      ],
    ],
    [
      /no wildcard/,
      [
        allow('claims: { groups: ops* }'),
        check({}, 'scopes: "admin:*"'),
        deny('usernames: "corp:*"'),
        allow('claims: { groups: "!guests" }'),
      ],
    ],
    [
      /write it bare/,
      ['<a@b.test>', 'mailto:a@b.test', 'a@b.test;', 'a@b.test.', '"*@.b.test"', '"*@b\\\\.test$"'].map(
        (it) => deny(`emails: ${it}`),
      ),
    ],
    [/every domain/, [allow('emails: "*@*.com"')]],
    [
      /just the claim's name/,
      [
        check({ username_claim: '{email}' }),
        check({ scopes_claim: '$.roles' }),
        allow('claims: { caller.groups: ops }'),
      ],
    ],
    [/one bare name/, [auth(`basic_auth: { username: "ada, bob", password: '${HASH}' }`)]],
    [/lets nobody in/, [listed('scopes: staff'), listed('rules: { scopes: Admins }')]],
    [/add a unit/, [listed('session_ttl: 8'), check({ clock_tolerance: 30000 })]],
    [
      /openid-configuration|discovery document/,
      [
        check({ issuer: 'https://id.test/.well-known/openid-configuration' }),
        check({
          alg: 'RS256',
          secret: undefined,
          jwks_url: 'https://id.test/.well-known/openid-configuration',
        }),
      ],
    ],
    [
      /double braces/,
      [
        'request_headers: { X-Mail: "{{caller.email}}" }',
        relation('Order.user: /users/{{user_id}}'),
        relation('Order.user: { batch: { get: "/users?ids={{keys}}" } }'),
      ],
    ],
    [
      /sent as plain text/,
      [
        'request_headers: { X-User: $remote_user }',
        'request_headers: { X-User: caller.username }',
        merged('', ', headers: { X-User: "{caller.sub}" }'),
      ],
    ],
    [
      /needs quotes around it/,
      [auth('basic_auth: { username: ada, password: ${HASH} }'), check({}, 'scopes: [${SCOPE}]')],
    ],
    [
      /must|is needed/,
      [
        listed('networks: 10.0.0.0/8, 10.1.0.0/16'),
        listed('networks: 10.0.0.*'),
        deny('provider: crop'),
        listed('deny:'),
        deny('emails: a@b.test, c@d.test'),
        deny('emails: "@b.test"'),
        auth('api_keys: { name: a, key: meldgate_key_hunter2 }'),
        auth('api_keys: { name: a, key: $KEY }'),
        auth(`providers: { name: corp, ${PROVIDER} }`),
        relation('Order.user: /users/:id'),
        relation('Order.user: users/{id}'),
        relation('Order.user: false'),
      ],
    ],
  ];

  it.each(SLIPS.flatMap(([expected, all]) => all.map((lines) => [lines, expected] as const)))(
    '%j',
    async (lines, expected) => {
      const { said } = await read(lines);
      expect(said).toMatch(expected);
      expect(said).not.toMatch(/hunter2|c4WoMPo3/i);
    },
  );

  it.each([
    ['$SESSION_KEY', /write \$\{NAME\}$/],
    ['/run/secrets/a_long_name_for_the_session_key', /\$\{file:PATH\}/],
  ])('the session key %s', async (key, expected) => {
    expect((await read(auth(USER), { key })).said).toMatch(expected);
  });
});

describe('what only looks like a slip gets no warning', () => {
  it.each([
    password('pa$$word with spaces'),
    password(HASH),
    rule('/my files/**'),
    rule('/odata/$metadata/**'),
    rule('/**/*.php'),
    ...['/users/{id}', '/users/*', '/api/schema/', '/jobs/{id}:cancel', '/odata/$metadata', '/admin/**'].map(
      hide,
    ),
    ...[
      '/users',
      '/users/{id}/',
      '/openapi.*',
      ['/users/', '/users/{id}/'],
      ['/users*', '/users/**'],
      ['/users*', '/users*/**'],
    ].map(hide),
    readers('{ scopes: admin }'),
    listed('htpasswd_file: users\nallow: { usernames: [ada, eve] }'),
    check({ username_claim: 'sub' }, USER, 'rules: { includes: /admin/**, allow: { usernames: bob } }'),
    readers(
      '{ allow: { usernames: [ada, ci, eve] } }',
      listed(`htpasswd_file: users\napi_keys: { name: ci, key: "sha256:${'a'.repeat(64)}" }`),
    ),
    readers('{ allow: { usernames: bob } }', check({ username_claim: 'sub' }, USER)),
    relation('Order.items: /items?order={id}&fields=id,name'),
    allow('claims: { groups: ["cn=ops,dc=example", Domain Admins, /staff/ops], sub: auth0|123 }'),
    allow('emails: ["o\'neil+a@example.co.uk", "*@*.example.com"]'),
    allow('claims: { "https://a.test/roles": a, "cognito:groups": b }'),
    check({ scopes_claim: 'groups' }, 'scopes: Domain Admins'),
    check({}, 'scopes: ["api://a/read.all", "read:users"]'),
    listed('excludes: /**\nrules: { includes: /admin/**, scopes: admin }'),
    listed('rules: { includes: /closed/**, scopes: nobody }'),
    `path: /app\n${listed('includes: /application/**')}`,
    `response_headers: { Clear-Site-Data: '"cache"' }`,
  ])('%j', async (lines) => {
    expect((await read(lines, { files: { users: `eve:${HASH}` } })).said).toBe('');
  });

  it('a random key', async () => {
    const keys = fc
      .uint8Array({ minLength: 32, maxLength: 32 })
      .chain((bytes) =>
        fc.constantFrom(
          ...(['base64', 'base64url', 'hex'] as const).map((form) => Buffer.from(bytes).toString(form)),
        ),
      );
    await fc.assert(
      fc.asyncProperty(keys, async (key) => {
        expect((await read('', { key: `"${key}"` })).said).toBe('');
      }),
      runs(100),
    );
  });
});

describe('${file:PATH}', () => {
  it.each([`${HASH}\n`, HASH, `\uFEFF${HASH}\r\n`, Buffer.from(`\uFEFF${HASH}\r\n`, 'utf16le')])(
    'reads a file beside the config (%#)',
    async (hash) => {
      const { route, said } = await read(password('${file:hash}'), { files: { hash } });
      expect([route.auth.basic_auth[0].password, said]).toEqual([HASH, '']);
    },
  );

  it('takes what is in the file as text', async () => {
    const { route } = await read(password('a ${file:hash}'), { files: { hash: '${HOME} and: more' } });
    expect(route.auth.basic_auth[0].password).toBe('a ${HOME} and: more');
  });

  it.each([
    ['${file:none}', /:9: .*no such file/],
    ['${file:blank}', /file that is empty/],
    ['${file:.}', /it is a folder/],
    ['${file:large}', /larger than 32 MB/],
    ['${file:${DIR}/hash}', /is not \$\{VAR\}/],
    ['${NOT_SET}', /NOT_SET is not set; \S+ is read only with --env/],
  ])('refuses %s', async (text, expected) => {
    const files = { blank: '\n', '.env': '', large: Buffer.alloc(text.includes('large') ? 2 ** 25 + 1 : 0) };
    expect((await read(password(text), { files })).said).toMatch(expected);
  });
});

describe('a file of variables', () => {
  const parse = (text: string) => Object.fromEntries(readEnvFile(join(folderWith({ env: text }), 'env')));

  it('is read as people write it', () => {
    const text = `\uFEFF# a comment\r\n\r\nexport A = one two  # more\r\nB=${HASH}\nC="${HASH}"\nD=a#b\nE='x\ny' # z\nF="a\\n\\"b\\$"\nG=\nH= # none\n`;
    expect(parse(text)).toEqual({
      A: 'one two',
      B: HASH,
      C: HASH,
      D: 'a#b',
      E: 'x\ny',
      F: 'a\n"b$',
      G: '',
      H: '',
    });
  });

  it.each(['B: hunter2', 'hunter2', "B='hunter2", 'B="a" hunter2', 'set B=hunter2'])(
    'refuses the line %s, and does not quote it',
    (line) => {
      expect(() => parse(`A=1\n${line}\n`)).toThrow(/env:2: (?!.*hunter2)/);
    },
  );

  it('gives back any value in single quotes', () => {
    const values = fc.string({ unit: 'grapheme' }).filter((value) => !value.includes("'"));
    fc.assert(
      fc.property(values, (value) => {
        expect(parse(`A='${value}'\nB=1`)).toEqual({ A: value, B: '1' });
      }),
      runs(100),
    );
  });
});

describe('values as people write them', () => {
  it.each([
    ['1m30s', 90_000],
    ['1h 30m', 5_400_000],
    ['2 hours', 7_200_000],
    ['1w', 604_800_000],
    ['1s500ms', 1500],
    ['90', 90_000],
    ['1h30', undefined],
    ['30s1m', undefined],
    ['1m1m', undefined],
    ['1,5s', undefined],
    ['1 month', undefined],
    ['1e3', undefined],
  ])('the duration %s', (text, expected) => {
    expect(duration.safeParse(text).data).toBe(expected);
  });

  it.each([
    ['64M', 2 ** 26],
    ['64Mi', 2 ** 26],
    ['512k', 2 ** 19],
    ['0.25G', 2 ** 28],
    ['1G', undefined],
  ])('the size %s', (text, expected) => {
    expect(size.safeParse(text).data).toBe(expected);
  });

  it('cache is a switch', async () => {
    expect((await read('cache: true')).route.cache).toEqual(
      (await read('cache: { max_size: 64M }')).route.cache,
    );
    expect(await read('cache: off')).toEqual(await read(''));
    expect((await read('cache: 64M')).said).toMatch(/must be true, false or a block/);
  });
});

describe('a file that is not quite the config', () => {
  const problemOf = (files: Record<string, string>, name: string) =>
    readConfig(join(folderWith(files), name)).then(
      () => '',
      (error) => error.message,
    );
  const json = (includes: string) =>
    `{\n"routes": [{ "name": "a // b", "upstream": "http://a", "includes": [${includes}] }] }`;

  it.each([`// mine\n${json('')}`, json('// admins\n"/admin/**"'), json('/* admins */ "/admin/**"')])(
    'has a comment in JSON (%#)',
    async (text) => {
      expect(await problemOf({ 'c.json': text }, 'c.json')).toMatch(/c.json:[12]: JSON has no \/\//);
    },
  );

  it('was copied with its Markdown fence', async () => {
    expect(await problemOf({ 'c.yml': '```yaml\nroutes: []\n```' }, 'c.yml')).toMatch(/Markdown fence/);
  });

  it('has only slashes in its values', async () => {
    expect(await problemOf({ 'c.json': json('"/a/*/b", /** ') }, 'c.json')).toBe('');
  });

  it('has another ending, or is not there', async () => {
    expect(await problemOf({ 'config.yaml': '' }, 'config.yml')).toMatch(/name it with -c \S+config.yaml$/);
    expect(await problemOf({}, 'config.yml')).toMatch(/meldgate init/);
  });
});
