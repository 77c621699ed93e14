import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { DocumentError } from '../../src/openapi/document-error.js';
import { runs } from '../support/seed.js';
import {
  answering,
  answerSchema,
  integer,
  json,
  merge,
  mergeValid,
  object,
  ref,
  text,
  withSchemas,
} from './support/documents.js';

const getting = (operation: unknown, path = '/a') => ({ paths: { [path]: { get: operation } } });
const withScheme = (scheme: object) => ({ components: { securitySchemes: { login: scheme } } });
const id = { name: 'id', in: 'path', required: true, schema: integer };

describe('a faulty piece', () => {
  it('is dropped alone', async () => {
    const answer = object({ day: { type: 'date', description: 'When' }, name: text });
    const { document, warnings } = await mergeValid({ shop: getting(answering(answer)) });
    expect(answerSchema(document, '/a')).toEqual(object({ day: { description: 'When' }, name: text }));
    expect(warnings).toEqual([
      expect.stringMatching(/^shop: #\/paths\/.*\/day\/type is left out: "date" is not a type/),
    ]);
  });

  it.each([
    ['#/paths/pets', { paths: { pets: { get: {} } } }],
    ['#/paths/~1a/get', getting('nonsense')],
    ['#/paths/~1a/get/parameters/0', getting({ parameters: [{ in: 'query' }] })],
    ['#/paths/~1a/get/parameters/0', getting({ parameters: [{ name: 'q' }] })],
    ['#/paths/~1a/get/parameters/0', getting({ parameters: [{ $ref: '#/no/where' }] })],
    [
      '#/paths/~1a/get/parameters/0/style',
      getting({ parameters: [{ name: 'q', in: 'query', style: 'simple' }] }),
    ],
    [
      '#/paths/~1{id}/get/parameters/0/allowReserved',
      { openapi: '3.0.3', ...getting({ parameters: [{ ...id, allowReserved: true }] }, '/{id}') },
    ],
    ['#/paths/~1a/get/parameters', getting({ parameters: 'none' })],
    ['#/paths/~1a/get/responses/ok', getting({ responses: { ok: {}, 200: {} } })],
    ['#/paths/~1a/get/responses/200/links/next', getting({ responses: { 200: { links: { next: {} } } } })],
    ['#/paths/~1a/get/deprecated', getting({ deprecated: 'soon' })],
    ['#/paths/~1a/get/tags', getting({ tags: [{ name: 'a' }] })],
    ['#/paths/~1a/get/externalDocs', getting({ externalDocs: { description: 'More' } })],
    ['#/components/schemas/A', withSchemas({ A: { $ref: '#/no/where' } })],
    ['#/components/schemas/A', withSchemas({ A: { $ref: '#anchor' } })],
    ['#/components/schemas/A/properties/b', withSchemas({ A: object({ b: 'string' }) })],
    ['#/components/schemas/A/maxLength', withSchemas({ A: { maxLength: 'long' } })],
    ['#/components/schemas/A/discriminator', withSchemas({ A: { discriminator: {} } })],
    [
      '#/components/schemas/A/discriminator',
      withSchemas({ A: { discriminator: { propertyName: 'a', mapping: null } } }),
    ],
    ['#/components/securitySchemes/login', withScheme({ type: 'apiKey' })],
    ['#/components/securitySchemes/login/in', withScheme({ type: 'http', scheme: 'bearer', in: 'header' })],
    [
      '#/components/securitySchemes/login/flows/password',
      withScheme({ type: 'oauth2', flows: { password: {} } }),
    ],
    ['#/info/owner', { info: { title: 'Shop', version: '1', owner: 'Ann' }, paths: {} }],
    ['#/info/contact', { info: { contact: 'Ann' }, paths: {} }],
    ['#/info/license', { info: { license: {} }, paths: {} }],
    ['#/tags/0', { tags: [{ description: 'Nameless' }], paths: {} }],
  ])('at %s gives a warning and valid output', async (place, shop) => {
    const { warnings } = await mergeValid({ shop });
    expect(warnings.map((warning) => warning.split(' ', 2).join(' '))).toEqual([`shop: ${place}`]);
  });

  it('is only counted after the first hundred', () => {
    const schemas = Object.fromEntries(Array.from({ length: 150 }, (_, at) => [`S${at}`, { type: 'date' }]));
    const { warnings } = merge({ shop: withSchemas(schemas) });
    expect([warnings.length, warnings.at(-1)]).toEqual([101, 'shop: and 50 more warnings']);
  });

  it('never refuses the document, wherever below the root it stands', () => {
    const sound = {
      openapi: '3.2.0',
      info: { title: 'Shop', license: { name: 'MIT' } },
      servers: [{ url: '/{v}', variables: { v: { default: 'v1' } } }],
      tags: [{ name: 'pets' }],
      paths: {
        '/pets/{id}': {
          parameters: [id],
          put: {
            operationId: 'put',
            tags: ['pets'],
            security: [{ login: ['write'] }],
            requestBody: json(ref('Pet')),
            responses: {
              200: { ...json(ref('Pet')), links: { again: { operationId: 'put', parameters: { id: '1' } } } },
            },
          },
        },
      },
      components: {
        schemas: {
          Pet: { oneOf: [ref('Cat')], discriminator: { propertyName: 'kind', mapping: { cat: 'Cat' } } },
          Cat: {
            allOf: [
              object({ kind: { ...text, enum: ['cat'] }, toys: { items: text } }, { required: ['kind'] }),
            ],
          },
        },
        securitySchemes: {
          login: { type: 'oauth2', flows: { password: { tokenUrl: '/t', scopes: { write: '' } } } },
        },
      },
    };
    const placesIn = (value: unknown, keys: string[] = []): string[][] =>
      typeof value === 'object' && value
        ? Object.entries(value).flatMap(([key, child]) => [
            [...keys, key],
            ...placesIn(child, [...keys, key]),
          ])
        : [];
    const places = placesIn(sound).filter((keys) => keys.length > 1 && keys.at(-1) !== '$ref');
    const junk = fc.constantFrom<unknown>(
      null,
      7,
      true,
      'junk',
      [],
      [7],
      [[]],
      {},
      { a: {} },
      { $ref: 7 },
      { $ref: '#/no' },
    );
    fc.assert(
      fc.property(fc.constantFrom(...places), junk, (keys, value) => {
        const shop = JSON.parse(JSON.stringify(sound));
        keys.slice(0, -1).reduce((parent, key) => parent[key], shop)[keys.at(-1)!] = value;
        expect(() => merge({ sound, shop })).not.toThrow();
      }),
      runs(400),
    );
    expect(() => merge({ shop: { ...sound, paths: 7 } })).toThrow(DocumentError);
  });
});

describe("a router's pattern in a path", () => {
  it.each(['/r/{id:[0-9]+}', '/r/{id:\\d{1,4}}', '/r/{id: int}'])(
    '%s leaves the parameter as declared',
    async (path) => {
      const { document, warnings } = await mergeValid({ a: getting({ parameters: [id] }, path) });
      expect([document.paths, warnings]).toEqual([{ '/r/{id}': { get: { parameters: [id] } } }, []]);
    },
  );

  it('marks a parameter that takes slashes', async () => {
    const { document } = await mergeValid({
      a: { paths: { '/f/{id:path}': { parameters: [id], get: {} } } },
    });
    expect(document.paths['/f/{id}']?.get?.parameters).toEqual([{ ...id, 'x-multi-segment': true }]);
  });

  it('keeps the operations of two paths that become one', async () => {
    const paths = { '/r/{id:[0-9]+}': { parameters: [id], get: {} }, '/r/{id}': { put: {} } };
    const { document } = await mergeValid({ a: { paths } });
    expect(document.paths['/r/{id}']).toEqual({
      get: { parameters: [id] },
      put: { parameters: [{ ...id, schema: text }] },
    });
  });
});

describe('what services have in common', () => {
  it('is one tag group for each name', async () => {
    const grouping = (...groups: object[]) => ({ paths: {}, 'x-tagGroups': groups });
    const { document } = await mergeValid({
      a: grouping({ name: 'Shop', tags: ['pets', 'toys'] }),
      b: grouping({ name: 'Staff', tags: ['users'] }, { name: 'Shop', tags: ['toys', 'orders'] }),
    });
    expect(document['x-tagGroups']).toEqual([
      { name: 'Shop', tags: ['pets', 'toys', 'orders'] },
      { name: 'Staff', tags: ['users'] },
    ]);
  });

  const oauth = (tokenUrl: string, scopes: object) => ({
    type: 'oauth2',
    flows: { clientCredentials: { tokenUrl, scopes } },
  });
  const needing = (scope: string, tokenUrl = 'https://id.example/token') => ({
    ...getting({ security: [{ login: [scope] }] }, `/${scope}`),
    ...withScheme(oauth(tokenUrl, { [scope]: 'Allows it' })),
  });

  it('is one scheme with all scopes for one OAuth provider', async () => {
    const { document, warnings } = await mergeValid({ a: needing('read'), b: needing('write') });
    const login = oauth('https://id.example/token', { read: 'Allows it', write: 'Allows it' });
    expect([document.components.securitySchemes, warnings]).toEqual([{ login }, []]);
    expect(document.paths['/write']?.get?.security).toEqual([{ login: ['write'] }]);
  });

  it('is not the scheme of another provider', async () => {
    const { document } = await mergeValid({
      a: needing('read'),
      b: needing('write', 'https://other.example/token'),
    });
    expect(Object.keys(document.components.securitySchemes!)).toEqual(['a_login', 'b_login']);
  });
});
