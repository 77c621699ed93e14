import { describe, expect, it } from 'vitest';
import { mergeDocuments } from '../../src/openapi/merge.js';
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
import { acceptorOf } from './support/validate.js';

const get = (path: string, operation: object = {}) => ({ paths: { [path]: { get: operation } } });

describe('paths', () => {
  it('hold GET from one file and POST from another', async () => {
    const { document } = await mergeValid({ a: get('/pets'), b: { paths: { '/pets': { post: {} } } } });
    expect(document.paths).toEqual({ '/pets': { get: {}, post: {} } });
  });

  it('are one when only their parameter names differ', async () => {
    const petId = { name: 'petId', in: 'path', required: true, schema: integer };
    const { document, services } = await mergeValid({
      a: get('/pets/{id}'),
      b: {
        paths: { '/pets/{petId}': { parameters: [{ $ref: '#/components/parameters/petId' }], delete: {} } },
        components: { parameters: { petId } },
      },
    });
    const removal = { parameters: [{ ...petId, name: 'id' }] };
    expect(document.paths).toEqual({
      '/pets/{id}': { get: { parameters: [{ ...petId, name: 'id', schema: text }] }, delete: removal },
    });
    expect(services.get('b')?.paths).toEqual({ '/pets/{id}': { delete: removal } });
  });

  it.each([
    ['https://example.com/api/v1/', '', '/api/v1/pets'],
    ['/api/v1', '/gateway/api/v1/', '/pets'],
    ['/api/v1', '/api', '/v1/pets'],
    ['/v1', '/apiv1', '/v1/pets'],
    ['{scheme}://{host}:8080/{version}', '', '/v2/pets'],
    ['api.example.com/v1', '', '/v1/pets'],
    ['localhost:8080', '', '/pets'],
    ['./v1.2', '', '/v1.2/pets'],
  ])('keep the path of server %s once, for a service at "%s"', (url, urlPath, expected) => {
    const document = { ...get('/pets'), servers: [{ url, variables: { version: { default: 'v2' } } }] };
    const merged = mergeDocuments([{ identifier: 'a', document, urlPath }], { serverUrl: '/shop' }).document;
    expect(Object.keys(merged.paths)).toEqual([expected]);
    expect(merged.servers).toEqual([{ url: '/shop' }]);
  });

  it("prefer an operation's own server", () => {
    const { document } = merge({
      a: { ...get('/x', { servers: [{ url: '/own' }] }), servers: [{ url: '/root' }] },
    });
    expect(document.paths).toEqual({ '/own/x': { get: {} } });
  });
});

describe('security', () => {
  const key = (name: string) => ({ type: 'apiKey', in: 'header', name });
  const secured = (paths: object, securitySchemes: object, security: object[]) => ({
    ...paths,
    security,
    components: { securitySchemes },
  });

  it("at the root applies to that service's operations alone", async () => {
    const paths = { '/a': { get: {}, post: { security: [] } } };
    const { document } = await mergeValid({
      a: secured({ paths }, { a: key('A'), b: key('B') }, [{ a: [], b: [] }]),
      b: get('/b'),
    });
    expect(document.security).toBeUndefined();
    expect(document.paths).toEqual({
      '/a': { get: { security: [{ a: [], b: [] }] }, post: { security: [] } },
      '/b': { get: {} },
    });
  });

  it('of a shared operation satisfies both services, whose schemes stay apart', async () => {
    const { document, warnings } = await mergeValid({
      a: secured(get('/x'), { key: key('A') }, [{ key: [] }]),
      b: secured(get('/x'), { key: key('B') }, [{ key: [] }]),
    });
    expect(document.paths['/x']?.get?.security).toEqual([{ a_key: [], b_key: [] }]);
    expect(warnings).toEqual([expect.stringContaining('a and b disagree on securitySchemes/key')]);
  });
});

describe('operation ids', () => {
  it('merge when each service has GET /ping', async () => {
    const ping = get('/ping', { operationId: 'ping' });
    const { document, warnings } = await mergeValid({ a: ping, b: ping });
    expect([document.paths, warnings]).toEqual([ping.paths, []]);
  });

  it('end up unique, and links follow ids, paths and parameter names', async () => {
    const parameters = { petId: '$request.path.petId' };
    const links = {
      byId: { operationId: 'show', parameters },
      byPath: { operationRef: '#/paths/~1pets~1{petId}/get', parameters },
    };
    const { document } = await mergeValid({
      a: { paths: { '/v1/pets/{id}': { put: { operationId: 'show' } } } },
      b: {
        ...get('/pets/{petId}', { operationId: 'show', responses: { 200: { links } } }),
        servers: [{ url: '/v1' }],
      },
    });
    const operation = document.paths['/v1/pets/{id}']?.get;
    expect(operation?.operationId).toBe('b_show');
    expect(operation?.responses?.['200']?.links).toEqual({
      byId: { operationId: 'b_show', parameters: { id: '$request.path.id' } },
      byPath: { operationRef: '#/paths/~1v1~1pets~1%7Bid%7D/get', parameters: { id: '$request.path.id' } },
    });
  });
});

describe('an operation that several services declare', () => {
  it('describes either answer and their merge, even of closed objects', async () => {
    const closed = (name: string) =>
      object({ [name]: text }, { required: [name], additionalProperties: false });
    const { document } = await mergeValid({
      a: get('/x', answering(closed('a'))),
      b: get('/x', { responses: { 201: json(closed('b')) } }),
    });
    const accepts = acceptorOf(document, answerSchema(document, '/x'));
    expect([{ a: '' }, { b: '' }, { a: '', b: '' }, { c: '' }].map(accepts)).toEqual([
      true,
      true,
      true,
      false,
    ]);
  });

  it('allows the longer list that two limited lists make', async () => {
    const listing = withSchemas(
      { Tags: { type: 'array', items: text, maxItems: 1 } },
      get('/x', answering(ref('Tags'))).paths,
    );
    const { document } = await mergeValid({ a: listing, b: listing });
    expect(answerSchema(document, '/x')).toEqual({ type: 'array', items: text });
  });

  it('allows both types of a property, with a warning', async () => {
    const { document, warnings } = await mergeValid({
      a: get('/x', answering(object({ id: text }))),
      b: get('/x', answering(object({ id: integer }))),
    });
    expect(answerSchema(document, '/x')).toEqual(object({ id: { anyOf: [text, integer] } }));
    expect(warnings).toEqual([
      'a and b share GET /x: answer.id is string in one and integer in the other; the later service wins',
    ]);
  });

  it('takes the parameters, tags and statuses of all', async () => {
    const query = (name: string, required: boolean) => ({ name, in: 'query', required, schema: text });
    const { document } = await mergeValid({
      a: get('/x', { tags: ['a'], parameters: [query('q', false)], responses: { 404: {} } }),
      b: get('/x', {
        tags: ['b'],
        parameters: [query('q', true), query('r', false)],
        responses: { 410: {} },
      }),
    });
    expect(document.paths['/x']?.get).toEqual({
      tags: ['a', 'b'],
      parameters: [query('q', true), query('r', false)],
      responses: { 404: { description: '' }, 410: { description: '' } },
    });
  });

  it('shows differing request bodies as choices', async () => {
    const posting = (schema: object) => ({ paths: { '/x': { post: { requestBody: json(schema) } } } });
    const { document, warnings } = await mergeValid({ a: posting(text), b: posting(integer) });
    expect(document.paths['/x']?.post?.requestBody).toMatchObject(json({ anyOf: [text, integer] }));
    expect(warnings).toEqual([expect.stringContaining('a and b share POST /x')]);
  });
});

it('keeps tags, examples, callbacks, webhooks and extensions', async () => {
  const service = (name: string) => {
    const event = { post: { operationId: 'notify', summary: name } };
    return {
      ...get(`/${name}`, { callbacks: { done: { '{$request.query.url}': event } } }),
      tags: [{ name: 'all' }, { name }],
      webhooks: { changed: event },
      components: { examples: { sample: { value: name } } },
      'x-owners': [name],
    };
  };
  expect((await mergeValid({ a: service('a'), b: service('b') })).document).toMatchObject({
    tags: [{ name: 'all' }, { name: 'a' }, { name: 'b' }],
    paths: { '/b': { get: { callbacks: { done: { '{$request.query.url}': { post: { summary: 'b' } } } } } } },
    webhooks: { changed: { post: { summary: 'a' } }, b_changed: { post: { summary: 'b' } } },
    components: { examples: { a_sample: { value: 'a' }, b_sample: { value: 'b' } } },
    'x-owners': ['a', 'b'],
  });
});
