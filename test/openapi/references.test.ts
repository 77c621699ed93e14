import { join } from 'node:path';
import { expect, it } from 'vitest';
import { assembleDocument, withLocalFiles } from '../../src/openapi/load.js';
import {
  folderWith,
  integer,
  mergeValid,
  noNetwork,
  object,
  ref,
  text,
  withSchemas,
} from './support/documents.js';

const load = (files: Record<string, string>) =>
  assembleDocument(join(folderWith(files), 'api.yaml'), withLocalFiles(noNetwork));

it('inlines the files that text, tags and extensions refer to', async () => {
  const { document: a, warnings } = await load({
    'api.yaml': `
      openapi: 3.0.3
      info: {title: Shop, version: '1', description: {$ref: docs/intro.md}}
      tags: [{$ref: docs/pets.yaml}, {name: toys, description: {$ref: 'docs/texts.yaml#/toys'}}]
      paths: {/pets: {get: {$ref: paths/list.yaml}}}
      x-webhooks: {born: {$ref: hooks/born.yaml}}
      components: {schemas: {Kind: {description: {$ref: docs/intro.md}, enum: {$ref: kinds.json}}}}`,
    'docs/intro.md': '# Shop: *all* of it\r\n\r\n- {not: [YAML\r\n',
    'docs/pets.yaml': '{name: pets, description: {$ref: pets.md}}',
    'docs/pets.md': 'Animals',
    'docs/texts.yaml': 'toys: Things',
    'kinds.json': '["cat", "dog"]',
    'paths/list.yaml': 'x-codeSamples: [{$ref: ../samples/curl.yaml}]',
    'samples/curl.yaml': '{lang: cURL, source: {$ref: list.sh}}',
    'samples/list.sh': 'curl /pets',
    'hooks/born.yaml': 'post: {requestBody: {content: {application/json: {schema: {$ref: Pet.yaml}}}}}',
    'hooks/Pet.yaml': '{type: string, nullable: true}',
  });
  const merged = await mergeValid({ a });
  const intro = '# Shop: *all* of it\n\n- {not: [YAML\n';
  expect([warnings, merged.warnings]).toEqual([[], []]);
  expect(merged.document).toMatchObject({
    info: { description: intro },
    tags: [
      { name: 'pets', description: 'Animals' },
      { name: 'toys', description: 'Things' },
    ],
    paths: { '/pets': { get: { 'x-codeSamples': [{ lang: 'cURL', source: 'curl /pets' }] } } },
    'x-webhooks': {
      born: { post: { requestBody: { content: { 'application/json': { schema: ref('Pet') } } } } },
    },
    components: {
      schemas: { Kind: { description: intro, enum: ['cat', 'dog'] }, Pet: { type: ['string', 'null'] } },
    },
  });
});

it.each([
  ['a missing file', 'gone.md', "gone.md, which can't be read"],
  ['another host', 'https://docs.example/intro.md', "intro.md, which can't be read"],
  ['a missing place', '#/x-gone', 'which does not exist'],
  ['itself', '#/x-notes', 'includes itself'],
])('leaves out an extension that refers to %s', async (_target, target, reason) => {
  const { document, warnings } = await load({ 'api.yaml': `{paths: {}, x-notes: {$ref: '${target}'}}` });
  expect([document, warnings]).toEqual([{ paths: {} }, [expect.stringContaining(reason)]]);
});

it('stops inlining where references multiply', async () => {
  const levels = Array.from({ length: 9 }, (_, at) => `k${at + 1}: [${`{$ref: '#/k${at}'},`.repeat(9)}]`);
  const { warnings } = await load({
    'api.yaml': "{paths: {}, x-all: {$ref: 'many.yaml#/k9'}}",
    'many.yaml': ['k0: x', ...levels].join('\n'),
  });
  expect(warnings[0]).toContain('refer to more than 250000 values');
});

it("keeps an extension's reference to a component, under the component's final name", async () => {
  const mentioning = (Id: object) =>
    withSchemas({ Id, 'A b': text, Thing: object({}, { 'x-uses': [ref('Id'), ref('A b')] }) });
  const { services } = await mergeValid({ a: mentioning(text), b: mentioning(integer) });
  expect(services.get('b')?.components.schemas?.Thing?.['x-uses']).toEqual([ref('b_Id'), ref('A_b')]);
});

it("takes out an extension's reference to a component that nobody defines", async () => {
  const { document, warnings } = await mergeValid({ a: { paths: {}, 'x-event': { payload: ref('Gone') } } });
  expect([document['x-event'], warnings]).toEqual([
    { payload: {} },
    ['a: no document defines #/components/schemas/Gone'],
  ]);
});

it('finds what a 3.2 document names by its $self beside it', async () => {
  const { document } = await load({
    'api.yaml': `
      openapi: 3.2.0
      $self: https://shop.example/api/openapi
      components:
        schemas:
          Id: {type: string}
          Pet: {properties: {id: {$ref: 'openapi#/components/schemas/Id'}, toy: {$ref: 'https://shop.example/api/models/Toy.yaml'}}}`,
    'models/Toy.yaml': "items: {$ref: 'https://shop.example/api/openapi#/components/schemas/Id'}",
  });
  expect((await mergeValid({ document })).document.components.schemas).toEqual({
    Id: text,
    Pet: { properties: { id: ref('Id'), toy: ref('Toy') } },
    Toy: { items: ref('Id') },
  });
});
