import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { loadDocument, maxDocumentBytes } from '../../src/openapi/load.js';
import { documentToJson, documentToYaml } from '../../src/openapi/serialise.js';
import {
  answerSchema,
  folderWith,
  merge,
  mergeValid,
  noNetwork,
  object,
  ref,
  text,
} from './support/documents.js';

const load = (content: string | Uint8Array, others: Record<string, string> = {}) =>
  loadDocument(join(folderWith({ 'api.yaml': content, ...others }), 'api.yaml'), noNetwork);
const referringTo = (target: string) => `components: {schemas: {A: {items: {$ref: '${target}'}}}}`;

describe('a file', () => {
  const clean = 'info:\n  title: Café\npaths: {}\n';

  it.each([
    ['a byte-order mark and CRLF', `\uFEFF${clean.replaceAll('\n', '\r\n')}`],
    ['UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
    ['JSON with tabs', JSON.stringify({ info: { title: 'Café' }, paths: {} }, null, '\t')],
    ['a merge key', 'info: {<<: {title: Café}}\npaths: {}'],
  ])('with %s reads like a clean one', async (_form, content) => {
    expect(await load(content)).toEqual({ info: { title: 'Café' }, paths: {} });
  });

  it('keeps versions, dates and codes as written', async () => {
    const a = await load(`
      openapi: 3.0
      info: {version: 1.10}
      components: {schemas: {Code: {type: string, enum: [007, 1.0, 12], example: 2024-01-02}, Price: {minimum: 1.0}}}`);
    const { document } = await mergeValid({ a });
    expect(document.info.version).toBe('1.10');
    expect(document.components.schemas).toEqual({
      Code: { ...text, enum: ['007', '1.0', '12'], example: '2024-01-02' },
      Price: { minimum: 1 },
    });
  });

  it('keeps every digit of a long integer, in JSON and in YAML', async () => {
    const a = await load(
      'components: {schemas: {Id: {maximum: 9223372036854775807, enum: [-9007199254740993]}}}',
    );
    const { document } = merge({ a });
    expect(documentToJson(document)).toMatch(
      /"maximum": 9223372036854775807,\s+"enum": \[\s+-9007199254740993\s/,
    );
    expect(documentToYaml(document)).toMatch(/maximum: 9223372036854775807\s+enum:\s+- -9007199254740993\s/);
  });

  it('reads the same as JSON and as YAML', async () => {
    const json =
      '{"info": {"version": 1.10}, "x-a": [9223372036854775807, 1.50, 1e2, "a\\":,{"], "__proto__": {}}';
    const [fast, slow] = [await load(json), await load(`# YAML\n${json}`)];
    expect(documentToJson(fast)).toBe(documentToJson(slow));
    expect(documentToJson(fast)).toMatch(/"1.10".*9223372036854775807/s);
  });

  it('may hold a long enum of objects, of which equal ones stand once', async () => {
    const choices = Array.from({ length: 20_000 }, (_, id) => ({ id, kind: 'a' }));
    const schemas = { Choice: { enum: [...choices, { kind: 'a', id: 0 }] } };
    const { document } = merge({ a: await load(JSON.stringify({ components: { schemas } })) });
    expect(document.components.schemas!.Choice!.enum).toHaveLength(choices.length);
  });

  const aliases = Array.from(
    { length: 9 },
    (_, level) => `k${level + 1}: &k${level + 1} [${`*k${level},`.repeat(9)}]`,
  );

  it.each([
    ['broken YAML', 'paths:\n  /a: [\n', 'api.yaml at line 3'],
    [
      'a repeated key',
      '{"paths": {},\n"paths": {}}',
      'api.yaml at line 2: not valid YAML or JSON (duplicated mapping key)',
    ],
    ['a legacy code page', Buffer.from(clean, 'latin1'), 'api.yaml at line 2: the file is not UTF-8'],
    ['nothing', '\n', 'api.yaml: the file is empty'],
    ['multiplying aliases', ['k0: &k0 x', ...aliases].join('\n'), 'what its YAML aliases expand to'],
    ['an alias inside itself', 'a: &a [*a]', 'nested more than 100 levels deep'],
    ['deep nesting', '['.repeat(100_000), 'nesting exceeded'],
    ['too many values', `[${'{},'.repeat(2_000_001)}]`, 'holds more than 2000000 values'],
    ['too many escapes', `a: "${'\\n'.repeat(4_000_001)}"`, 'more than 4000000 lines and escapes'],
    ['too many lines', `a: |\n${' a\n'.repeat(4_000_000)}`, 'more than 4000000 lines and escapes'],
    ['too many bytes', Buffer.alloc(maxDocumentBytes + 1, ' '), 'api.yaml: larger than 64 MB'],
    ['a missing file', referringTo('gone.yaml'), "gone.yaml: can't be read (no such file or directory)"],
    ['a URL', referringTo('https://example.com/a.yaml'), 'a file may refer only to other local files'],
  ])('with %s is refused', async (_fault, content, message) => {
    await expect(load(content)).rejects.toThrow(message);
  });
});

describe('several files', () => {
  it('become one, with schemas named as the root or their files name them', async () => {
    const a = await load(
      'paths: {/pets: {$ref: paths/pets.yaml}}\ncomponents: {schemas: {$ref: models/index.yaml}}',
      {
        'paths/pets.yaml':
          "get: {responses: {200: {content: {application/json: {schema: {$ref: '../models/pet.yaml'}}}}}}",
        'models/index.yaml': 'Animal: {$ref: pet.yaml}',
        'models/pet.yaml':
          "{type: object, properties: {owner: {$ref: Owner.yaml}, tag: {$ref: 'more.yaml#/definitions/Tag'}}}",
        'models/Owner.yaml': '{type: object, properties: {pet: {$ref: pet.yaml}}}',
        'models/more.yaml': 'definitions: {Tag: {type: string}}',
      },
    );
    const { document } = await mergeValid({ a });
    expect(answerSchema(document, '/pets')).toEqual(ref('Animal'));
    expect(document.components.schemas).toEqual({
      Animal: object({ owner: ref('Owner'), tag: ref('Tag') }),
      Owner: object({ pet: ref('Animal') }),
      Tag: text,
    });
  });

  it('may be thousands', async () => {
    const names = Array.from({ length: 3000 }, (_, index) => `/p${index}`);
    const paths = Object.fromEntries(names.map((name) => [name, { get: { $ref: `${name}.json` } }]));
    const document = await loadDocument('https://shop.example/api.json', async ({ pathname }) =>
      Buffer.from(JSON.stringify(pathname === '/api.json' ? { paths } : { summary: pathname })),
    );
    expect(merge({ document }).document.paths['/p2999']?.get).toEqual({ summary: '/p2999.json' });
  });

  it('are not looked for because an example holds a $ref', async () => {
    const document = { components: { schemas: { A: { example: { $ref: 'gone.yaml' } } } } };
    expect(await load(JSON.stringify(document))).toEqual(document);
  });
});

describe('a fetched document', () => {
  const location = 'https://ann:secret@shop.example/docs/api.yaml?token=secret';

  function fetching(answer: (path: string) => string) {
    const paths: string[] = [];
    const loaded = loadDocument(location, async (url) => {
      paths.push(url.pathname);
      return Buffer.from(answer(url.pathname));
    });
    return { paths, loaded };
  }

  it('may refer to its own origin', async () => {
    const { paths, loaded } = fetching((path) =>
      path.endsWith('api.yaml') ? referringTo('../B.yaml') : 'type: string',
    );
    expect(await loaded).toEqual({ components: { schemas: { A: { items: ref('B') }, B: text } } });
    expect(paths).toEqual(['/docs/api.yaml', '/B.yaml']);
  });

  it.each([
    'file:///models/b.yaml',
    '//other.example/b',
    'http://shop.example/b',
    'https://shop.example:444/b',
  ])('may not refer to %s', async (target) => {
    const { paths, loaded } = fetching(() => referringTo(target));
    await expect(loaded).rejects.toThrow(
      'https://shop.example/docs/api.yaml at #/components/schemas/A/items: a fetched document may refer only to its own origin',
    );
    expect(paths).toEqual(['/docs/api.yaml']);
  });

  it('ends an endless tree of files', async () => {
    const branches = (path: string) => `allOf: [{$ref: '${path}0'}, {$ref: '${path}1'}]`;
    const { loaded } = fetching((path) => (path.endsWith('api.yaml') ? referringTo('/0') : branches(path)));
    await expect(loaded).rejects.toThrow('made of more than 10000 files');
  });

  it('is named without its credentials and query', async () => {
    const failing = loadDocument(location, (url) => Promise.reject(new Error(`no route to ${url.href}`)));
    await expect(failing).rejects.toMatchObject({
      name: 'DocumentError',
      message: "https://shop.example/docs/api.yaml: can't be read (no route to the URL)",
    });
  });
});
