import { Validator } from '@seriousme/openapi-schema-validator';
import { expect, it } from 'vitest';
import { integer, json, mergeValid, object, ref, text, withSchemas } from './support/documents.js';

const FORM = 'application/x-www-form-urlencoded';
const ok = { responses: { 200: { description: 'Fine' } } };
const getting = (operation: object) => ({ paths: { '/a': { get: { ...ok, ...operation } } } });
const answeringWith = (content: object) => getting({ responses: { 200: { description: 'Fine', content } } });
const taking = (parameter: object) => getting({ parameters: [parameter] });
const showing = (example: object) => ({ components: { examples: { one: example } } });
const signingIn = (login: object) => ({ components: { securitySchemes: { login } } });
const device = {
  deviceAuthorizationUrl: 'https://id.example/d',
  tokenUrl: 'https://id.example/t',
  scopes: {},
};
const filter = object({ page: integer });
const list = { type: 'array', items: text };
const pets = { Cat: object({ kind: text }), Other: object({}) };
const choice = (more: object) => ({
  oneOf: [ref('Cat'), ref('Other')],
  discriminator: { propertyName: 'kind', ...more },
});

/** Each row: the feature, a document that uses it, part of the result, and the number of warnings. */
it.each<[string, object, object, number]>([
  ['$self', { $self: 'https://shop.example/api', ...getting({}) }, getting({}), 0],
  [
    'a named server',
    { servers: [{ name: 'live', url: '/v1' }], ...getting({}) },
    { paths: { '/v1/a': {} } },
    0,
  ],
  [
    'nested tags',
    {
      paths: {},
      tags: [
        { name: 'pets', summary: 'Pets' },
        { name: 'cats', parent: 'pets', kind: 'nav' },
      ],
    },
    { tags: [{ 'x-displayName': 'Pets' }, { 'x-oai-parent': 'pets', 'x-oai-kind': 'nav' }] },
    2,
  ],
  [
    'QUERY and other methods',
    {
      paths: {
        '/a': { get: ok, query: { ...ok, requestBody: json(filter) }, additionalOperations: { COPY: ok } },
      },
    },
    getting({}),
    2,
  ],
  [
    'a form as the whole query string',
    taking({ name: 'all', in: 'querystring', content: { [FORM]: { schema: filter } } }),
    taking({ name: 'all', in: 'query', style: 'form', explode: true, schema: filter }),
    0,
  ],
  [
    'JSON as the whole query string',
    taking({ name: 'all', in: 'querystring', ...json(filter) }),
    getting({}),
    1,
  ],
  [
    'the cookie style',
    taking({ name: 'c', in: 'cookie', style: 'cookie', schema: text }),
    taking({ style: 'form' }),
    1,
  ],
  [
    'allowReserved outside a query',
    taking({ name: 'c', in: 'cookie', style: 'form', allowReserved: true, schema: text }),
    taking({ name: 'c' }),
    1,
  ],
  [
    'an example beside content',
    taking({ name: 'q', in: 'query', ...json(filter), example: { page: 1 } }),
    taking({ content: { 'application/json': { example: { page: 1 } } } }),
    0,
  ],
  [
    'a stream of items',
    {
      ...answeringWith({ 'text/event-stream': { itemSchema: ref('Tick') } }),
      components: { schemas: { Tick: text } },
    },
    answeringWith({ 'text/event-stream': { 'x-oai-itemSchema': ref('Tick') } }),
    1,
  ],
  [
    'encodings by position',
    answeringWith({
      'multipart/mixed': {
        schema: list,
        prefixEncoding: [{ contentType: 'text/plain' }],
        itemEncoding: { contentType: 'image/png' },
      },
    }),
    answeringWith({ 'multipart/mixed': { 'x-oai-itemEncoding': { contentType: 'image/png' } } }),
    2,
  ],
  [
    'nested encodings',
    answeringWith({ 'multipart/form-data': { schema: filter, encoding: { page: { itemEncoding: {} } } } }),
    answeringWith({ 'multipart/form-data': { encoding: { page: { 'x-oai-itemEncoding': {} } } } }),
    1,
  ],
  [
    'a shared media type',
    {
      ...answeringWith({ 'application/json': { $ref: '#/components/mediaTypes/Page' } }),
      components: { mediaTypes: { Page: { schema: ref('Page') } }, schemas: { Page: filter } },
    },
    answeringWith({ 'application/json': { schema: ref('Page') } }),
    0,
  ],
  [
    "a response's summary, with or without a description",
    getting({
      responses: { 200: { summary: 'Fine' }, 404: { summary: 'Gone', description: 'For good' }, 204: {} },
    }),
    getting({ responses: { 200: { description: 'Fine' }, 404: { description: 'Gone\n\nFor good' } } }),
    0,
  ],
  ['an example as data', showing({ dataValue: { page: 1 } }), showing({ value: { page: 1 } }), 0],
  ['an example as it is sent', showing({ serializedValue: 'page=1' }), showing({ value: 'page=1' }), 0],
  [
    'an example in both forms',
    showing({ dataValue: { page: 1 }, serializedValue: 'page=1' }),
    showing({ value: { page: 1 }, 'x-oai-serializedValue': 'page=1' }),
    1,
  ],
  [
    'the device flow, metadata, and a deprecated scheme',
    signingIn({
      type: 'oauth2',
      deprecated: true,
      oauth2MetadataUrl: 'https://id.example/m',
      flows: { deviceAuthorization: device },
    }),
    signingIn({ 'x-oai-deprecated': true, flows: { 'x-oai-deviceAuthorization': device } }),
    3,
  ],
  [
    'a scheme named by its URI',
    {
      ...getting({ security: [{ '#/components/securitySchemes/login': [] }] }),
      ...signingIn({ type: 'mutualTLS' }),
    },
    getting({ security: [{ login: [] }] }),
    0,
  ],
  [
    'a default mapping',
    withSchemas({ ...pets, Pet: choice({ defaultMapping: 'Other' }) }),
    withSchemas({ Pet: choice({ 'x-oai-defaultMapping': ref('Other').$ref }) }),
    1,
  ],
  [
    'XML node types',
    withSchemas({
      A: { ...text, xml: { nodeType: 'attribute' } },
      B: { ...list, xml: { nodeType: 'element' } },
      C: { ...text, xml: { nodeType: 'cdata' } },
    }),
    withSchemas({
      A: { xml: { attribute: true } },
      B: { xml: { wrapped: true } },
      C: { xml: { 'x-oai-nodeType': 'cdata' } },
    }),
    1,
  ],
])('OpenAPI 3.2 with %s becomes valid 3.1', async (_feature, written, expected, warningCount) => {
  const a = { openapi: '3.2.0', info: { title: 'Shop', version: '1' }, ...written };
  // The official schema of 3.2 vouches for the input.
  expect(await new Validator().validate(structuredClone(a))).toEqual({ valid: true });
  const { document, warnings } = await mergeValid({ a });
  expect(document).toMatchObject({ openapi: '3.1.0', ...expected });
  expect(warnings).toHaveLength(warningCount);
});
