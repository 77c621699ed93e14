import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { parse, stringify } from 'yaml';
import { z } from 'zod';
import { checkCommand } from '../../src/cli/check.js';
import { auth } from '../../src/config/schema/auth.js';
import { configSchema } from '../../src/config/schema/config.js';
import { createCertificate } from '../support/certificate.js';
import { folderWith } from '../support/command.js';
import { SESSION_KEY } from '../support/servers.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const { cert, key } = await createCertificate();
const read = (page: string) => readFileSync(page, 'utf8');

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

/** A block without `routes` shows some keys of a route, so it is checked inside one. */
function wholeConfig(text: string) {
  if (/^routes:/m.test(text)) return text;
  const auth = { basic_auth: [{ username: 'ada', password: 'a long password' }] };
  const keys = parse(text);
  const route = { name: 'site', upstream: 'http://127.0.0.1:8080', auth, ...keys };
  // An `auth` block that names no way to sign in adds to one that does.
  if (Object.keys(route.auth).join() === 'authorization') route.auth = { ...auth, ...keys.auth };
  return stringify({ server: { listen: '127.0.0.1:8000', session_key: SESSION_KEY }, routes: [route] });
}

describe('every config in the manual', () => {
  const configs = pages.flatMap((page) =>
    [...read(page).matchAll(/^```ya?ml\n(.*?)^```/gms)].map(
      ([, text], index) => [page, index + 1, text] as const,
    ),
  );

  // The other YAML in the manual is OpenAPI, or Traefik's.
  it.each(configs.filter(([, , text]) => !/^(paths|http):/m.test(text)))(
    'passes check --strict: %s, number %i',
    async (_page, _number, text) => {
      for (const [, name] of text.matchAll(/\$\{(\w+)\}/g))
        vi.stubEnv(
          name,
          name.endsWith('KEY_HASH') ? `sha256:${'0'.repeat(64)}` : 'a-value-from-the-environment-long-enough',
        );
      const file = join(
        folderWith({
          'fullchain.pem': cert,
          'key.pem': key,
          'contract.json': read('test/publish/contract-v1.json'),
        }),
        'config.yml',
      );
      writeFileSync(file, wholeConfig(text));
      const printed = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
      const warned = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
      await checkCommand(file, { strict: true });
      expect(warned.mock.calls).toEqual([]);
      expect(printed).toHaveBeenCalledWith(expect.stringContaining('is valid'));
    },
  );
});

it.each(['README.md', 'config.example.yml'])('%s sets preserve_host, and says why', (file) => {
  const [withComments] = /(?:^ +#.*\n)*^ +preserve_host: true.*/m.exec(read(file)) ?? [''];
  expect(withComments).toMatch(/# .*\bHost\b/);
});

it('the README quotes the hash that it exports', () => {
  expect(read('README.md')).toMatch(/^export ADMIN_PASSWORD_HASH='\$2b\$.*'/m);
});

describe('the configuration page', () => {
  const SAME_AS_ANOTHER = [
    'routes.auth.basic',
    'routes.auth.deny',
    'routes.auth.rules.allow',
    'routes.auth.providers.allow',
    'routes.aggregate_endpoints.health_path',
    'routes.aggregate_endpoints.jwt_checks',
    'routes.aggregate_endpoints.credentials',
  ];

  const oidcKeys = auth.in.shape.oidc.unwrap().shape;

  function* keysOf(schema, path = '') {
    const properties = (schema.items ?? schema.anyOf?.find((it) => it.properties) ?? schema).properties ?? {};
    for (const [name, child] of Object.entries<{ default?: unknown; properties?: object }>(properties)) {
      // A provider has the keys of `oidc`, which the page says once.
      if (path === 'routes.auth.providers.' && name in oidcKeys) continue;
      const isBlock = child.properties !== undefined;
      const fallback =
        child.default === undefined || isBlock ? '' : JSON.stringify(child.default).replace(/^"(.+)"$/, '$1');
      if (path) yield `${path}${name} ${fallback}`;
      if (!SAME_AS_ANOTHER.includes(path + name)) yield* keysOf(child, `${path}${name}.`);
    }
  }

  // zod leaves out the default of a value that it transforms.
  function keepDefault({ zodSchema, jsonSchema }) {
    if (zodSchema instanceof z.ZodDefault) jsonSchema.default = zodSchema.def.defaultValue;
  }

  it('lists the keys and defaults of the schema', () => {
    const listed = pages
      .filter((page) => page.startsWith('docs/configuration'))
      .flatMap((page) => read(page).split(/^## `/m).slice(1))
      .flatMap((section) =>
        [...section.matchAll(/^\| `([\w.]+)` +\| (?:`(.*?)`)? *\|/gm)].map(
          ([, name, fallback = '']) => `${section.split('`')[0]}.${name} ${fallback}`,
        ),
      );
    const schema = z.toJSONSchema(configSchema, {
      io: 'input',
      unrepresentable: 'any',
      override: keepDefault,
    });
    expect(listed.toSorted()).toEqual([...keysOf(schema)].toSorted((a, b) => (a < b ? -1 : 1)));
  });
});

it.each(pages)('%s has no broken link', (page) => {
  const anchorsOf = (file) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replaceAll(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].filter(
    ([, target, anchor]) => {
      const file = target ? join(dirname(page), target) : page;
      return !existsSync(file) || (anchor !== undefined && !anchorsOf(file).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

it.each(pages)('%s links only to files that are installed with it', (page) => {
  // npm adds these two to every package.
  const installed = [...JSON.parse(read('package.json')).files, 'README.md', 'LICENSE'];
  const targets = [...read(page).matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, to]) =>
    join(dirname(page), to),
  );
  expect(targets.filter((file) => !installed.includes(file.split(sep)[0]))).toEqual([]);
});
