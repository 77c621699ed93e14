import { describe, expect, it } from 'vitest';
import { integer, json, merge, mergeValid, object, ref, text, withSchemas } from './support/documents.js';

describe('schemas', () => {
  it.each([
    [{ additionalProperties: 'no' }, { additionalProperties: false }],
    [
      { ...integer, enum: ['1', 2], default: '1' },
      { ...integer, enum: [1, 2], default: 1 },
    ],
    [
      { ...text, nullable: true, enum: ['a'] },
      { type: ['string', 'null'], enum: ['a', null] },
    ],
    [
      { ...ref('Other'), nullable: true, title: 'T' },
      { title: 'T', anyOf: [ref('Other'), { type: 'null' }] },
    ],
    [
      object({ next: { ...ref('It'), 'x-nullable': true } }),
      object({ next: { anyOf: [ref('It'), { type: 'null' }] } }),
    ],
    [
      { minimum: 1, exclusiveMinimum: true, maximum: 9, exclusiveMaximum: false },
      { exclusiveMinimum: 1, maximum: 9 },
    ],
    [object({ id: { ...text, required: true } }), object({ id: text }, { required: ['id'] })],
    [
      { items: [text], additionalItems: false },
      { prefixItems: [text], items: { not: {} } },
    ],
    [
      { type: ' String', maxLength: '5', readOnly: 'yes', format: null },
      { ...text, maxLength: 5, readOnly: true },
    ],
    [
      object({ any: true, empty: null }, { required: 'any' }),
      object({ any: {}, empty: {} }, { required: ['any'] }),
    ],
  ])('%j becomes valid 3.1, also inside a 3.1 document', async (It, expected) => {
    const { document } = await mergeValid({ a: { openapi: '3.1.0', ...withSchemas({ It, Other: text }) } });
    expect(document.components.schemas?.It).toEqual(expected);
  });

  it('get valid and distinct names', async () => {
    const schemas = {
      'Page«Pet»': ref('用户'),
      用户: text,
      订单: integer,
      'a/b': ref('a~1b%20c'),
      'a/b c': text,
    };
    expect((await mergeValid({ a: withSchemas(schemas) })).document.components.schemas).toEqual({
      Page_Pet_: ref('u7528u6237'),
      u7528u6237: text,
      u8ba2u5355: integer,
      a_b: ref('a_b_c'),
      a_b_c: text,
    });
  });

  it('become components when a $ref points into the middle of something', async () => {
    const { document } = await mergeValid({
      a: withSchemas({ Pet: object({ id: integer }), Key: ref('Pet/properties/id') }),
    });
    expect(document.components.schemas).toMatchObject({ Key: ref('Pet_id'), Pet_id: integer });
  });

  it('may be named __proto__ or constructor, as may their properties', () => {
    const named = (name: string) =>
      withSchemas({ ['__proto__']: object({ [name]: ref('constructor') }), constructor: text });
    const { document } = merge({ a: named('__proto__'), b: named('toString') });
    const properties = { ['__proto__']: ref('constructor'), toString: ref('constructor') };
    const expected = { ['__proto__']: object(properties), constructor: text };
    expect(JSON.stringify(document.components.schemas)).toBe(JSON.stringify(expected));
  });
});

describe('Swagger 2.0', () => {
  const upgraded = async (post: object, rest: object = {}) => {
    const { document, warnings } = await mergeValid({
      a: { swagger: '2.0', basePath: '/v1', paths: { '/x': { post } }, ...rest },
    });
    expect(warnings).toEqual([]);
    return { post: document.paths['/v1/x']?.post, components: document.components };
  };

  it('turns a shared body parameter into a request body', async () => {
    const pet = { name: 'pet', in: 'body', required: true, schema: { $ref: '#/definitions/Pet' } };
    const { post } = await upgraded(
      { parameters: [{ $ref: '#/parameters/pet' }] },
      { parameters: { pet }, definitions: { Pet: text } },
    );
    expect(post).toEqual({ requestBody: { required: true, ...json(ref('Pet')) } });
  });

  it('turns form fields into one object', async () => {
    const { post } = await upgraded({
      parameters: [{ name: 'photo', in: 'formData', type: 'file', required: true }],
    });
    const schema = object({ photo: { ...text, format: 'binary' } }, { required: ['photo'] });
    expect(post?.requestBody).toEqual({ required: true, content: { 'multipart/form-data': { schema } } });
  });

  it.each([
    [undefined, 'form', false],
    ['multi', 'form', true],
    ['pipes', 'pipeDelimited', false],
  ])('spells a list with collectionFormat %s as it did', async (collectionFormat, style, explode) => {
    const schema = { type: 'array', items: text };
    const { post } = await upgraded({
      parameters: [{ name: 'ids', in: 'query', collectionFormat, ...schema }],
    });
    expect(post?.parameters).toEqual([{ name: 'ids', in: 'query', style, explode, schema }]);
  });

  it("gives a shared response the operation's media type", async () => {
    const report = {
      description: 'R',
      schema: text,
      examples: { 'text/csv': 'a,b' },
      headers: { Rows: integer },
    };
    const { post } = await upgraded(
      { produces: ['text/csv'], responses: { 200: { $ref: '#/responses/report' } } },
      { responses: { report } },
    );
    expect(post?.responses?.['200']).toEqual({
      description: 'R',
      headers: { Rows: { schema: integer } },
      content: { 'text/csv': { schema: text, example: 'a,b' } },
    });
  });

  it('upgrades security schemes', async () => {
    const settings = { tokenUrl: 'https://id.example.com/token', scopes: { read: 'Read' } };
    const securityDefinitions = {
      basic: { type: 'basic' },
      oauth: { type: 'oauth2', flow: 'application', ...settings },
    };
    expect((await upgraded({}, { securityDefinitions })).components.securitySchemes).toEqual({
      basic: { type: 'http', scheme: 'basic' },
      oauth: { type: 'oauth2', flows: { clientCredentials: settings } },
    });
  });
});

describe('a faulty document', () => {
  it.each([
    ['<html>', 'shop: not an OpenAPI document'],
    [{ error: 'no such page' }, 'shop: not an OpenAPI document'],
    [{ openapi: '4.0.0' }, 'shop at #/openapi: version 4.0.0 is not supported'],
    [{ paths: 'none' }, 'shop at #/paths: expected an object'],
    [{ paths: { '/a': { $ref: '#/paths/~1a' } } }, 'includes itself'],
    [withSchemas({ A: { $ref: 'b.yaml' } }), 'shop at #/components/schemas/A: refers to another file'],
  ])('%j is refused with its place', (shop, message) => {
    expect(() => merge({ shop })).toThrow(message);
  });

  it('gets a warning for a field that OpenAPI does not have', async () => {
    const { warnings } = await mergeValid({ shop: { paths: { '/a': { GET: {} } } } });
    expect(warnings).toEqual(['shop: #/paths/~1a/GET is not an OpenAPI field and is left out']);
  });
});
