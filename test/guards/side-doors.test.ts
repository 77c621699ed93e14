// A private field can also get out without its value in a body: by a hash of the record, a filter, or a schema.
import { expect, it } from 'vitest';
import { documentOf, get, listOf, object, ref, serveMock, text } from '../federation/support.js';
import { post, toolCall } from '../mcp/support.js';
import { withContract } from '../publish/support.js';
import { send } from '../support/client.js';
import { service, startRoute } from '../support/servers.js';
import { INTROSPECTION } from './graphql.js';

const ADA = { id: '1', pin: '1234', firm_id: 'f' };
const private_fields = { 'User.pin': 'nobody' };
const document = documentOf(
  {
    '/users': get(listOf(ref('User'))),
    '/users/{id}': { ...get(ref('User')), patch: { responses: { 204: {} } } },
    '/firms/{id}': get(ref('Firm')),
    '/doors/{id}': get(ref('Door')),
  },
  {
    User: object({ id: text, pin: text, firm_id: text }),
    Firm: object({ id: text }),
    Door: object({ id: text, pin: text, firm_id: text, floor: text }),
  },
);
const endpointsAt = (url: string) => [{ identifier: 'people', url, openapi: '/openapi.json' }];

it.for([false, true])("a record's hash is neither given nor confirmed, with cache: %s", async (cache) => {
  const people = await service(({ method, url, headers }, response) => {
    if (url === '/openapi.json') return document;
    response.setHeader('etag', '"hash"').setHeader('cache-control', 'public, max-age=60');
    if ((headers['if-match'] ?? '"hash"') !== '"hash"') return response.writeHead(412).end();
    if (method === 'PATCH') return response.writeHead(204).end();
    if (headers['if-none-match'] ?? headers['if-modified-since']) return response.writeHead(304).end();
    return url.startsWith('/users') ? ADA : { id: 'f' };
  });
  const { url } = await startRoute({
    cache,
    aggregation: { always: true, strategy: 'merge', private_fields },
    aggregate_endpoints: endpointsAt(people.url),
  });
  async function ask(path: string, headers: object, method = 'GET') {
    const answer = await send(url + path, { method, headers });
    return [answer.status, answer.headers.etag];
  }
  expect(await ask('/users/2', { 'if-modified-since': new Date().toUTCString() })).toEqual([304, undefined]);
  for (const path of ['/users/1', '/users/1?fields=id'])
    for (const guess of [{ 'if-none-match': '*' }, { 'if-none-match': '"hash"' }, { 'if-match': '"other"' }])
      expect(await ask(path, guess)).toEqual([200, undefined]);
  expect(await ask('/users/1', {}, 'PATCH')).toEqual([204, undefined]);
  expect(await ask('/users/1', { 'if-match': '"other"' }, 'PATCH')).toEqual([412, undefined]);
  expect(await ask('/firms/f', { 'if-none-match': '"hash"' })).toEqual([304, '"hash"']);
});

it('a filter on the field is refused after a semicolon too', async () => {
  const people = await serveMock({ document, answers: () => [ADA] });
  const { url } = await startRoute({
    aggregation: { always: true, strategy: 'merge', private_fields },
    aggregate_endpoints: endpointsAt(people.url),
  });
  expect((await send(`${url}/users?firm_id=f;pin=1234`)).status).toBe(400);
  for (const query of ['firm_id=f;id=1', 'firm_id=f%3Bpin'])
    expect((await send(`${url}/users?${query}`)).status).toBe(200);
});

it.for([[[]], [['/**']]])(
  "an older contract's composites lose the field and keep its namesake, with excludes: %j",
  async ([excludes]) => {
    const people = await serveMock({ document, answers: () => ADA });
    const composites = [
      { path: '/home/{id}', parts: { me: '/users/{id}', all: '/users?fields=id,pin' } },
      { path: '/hall/{id}', parts: { front: '/doors/{id}' } },
    ];
    const route = await withContract({
      excludes,
      aggregation: { always: true, strategy: 'merge', mcp: true, graphql: true, composites },
      aggregate_endpoints: endpointsAt(people.url),
    });
    const { url } = await startRoute({ ...route, aggregation: { ...route.aggregation, private_fields } });
    const { paths } = (await send(`${url}/_gateway/openapi.json`)).json();
    const described = async (path: string) => (await post(url, toolCall('describe', { path }))).text;
    for (const shown of [JSON.stringify(paths['/home/{id}']), await described('/home/{id}')]) {
      expect(shown).toContain('firm_id');
      expect(shown).not.toMatch(/\bpin\b/);
    }
    expect(await described('/hall/{id}')).toMatch(/\bpin\b/);
    expect((await send(`${url}/hall/1`)).json().front.pin).toBe(ADA.pin);

    const posted = { method: 'POST', headers: { 'content-type': 'application/json' }, body: INTROSPECTION };
    const { types } = (await send(`${url}/_gateway/graphql`, posted)).json().data.__schema;
    const has = (type, name: string) => type.fields?.some((it) => it.name === name);
    expect(types.filter((it) => has(it, 'pin') && !has(it, 'floor'))).toEqual([]);
    expect(types.some((it) => has(it, 'pin'))).toBe(true);
  },
);
