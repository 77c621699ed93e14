import { buildClientSchema, getIntrospectionQuery } from 'graphql';
import { auditServer } from 'graphql-http';
import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { startThree } from './services.js';

const repeat = (count: number, text: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => text(index)).join(' ');
const circle = (turns: number) =>
  `{ photos { ${'owner { photos { '.repeat(turns)} id ${'} } '.repeat(turns)} } }`;

describe('GraphQL over HTTP', () => {
  it('passes the graphql-http audit', async () => {
    const { url } = await startThree();
    const results = await auditServer({ url });
    expect(results.filter(({ name }) => name.startsWith('MUST')).length).toBeGreaterThan(10);
    expect(results.filter(({ status }) => status !== 'ok').map(({ name }) => name)).toEqual([]);
  });

  it('runs queries by GET, but never mutations', async () => {
    const { url, counts } = await startThree();
    const mutation = encodeURIComponent('query Q { echo } mutation M { rename(id: "u1", name: "X") { id } }');
    expect(await send(`${url}?query=${mutation}&operationName=M`)).toMatchObject({
      status: 405,
      headers: { allow: 'POST' },
    });
    expect(counts()).toEqual([0, 0, 0]);
    const answer = await send(`${url}/?query={echo(text:%22why?%22)}`, {
      headers: { accept: 'text/html,*/*' },
    });
    expect(answer.json()).toEqual({ data: { echo: 'why?' } });
    expect(answer.headers['cache-control']).toBe('no-store');
  });

  it('refuses other paths, methods, types and sizes before any call', async () => {
    const { url, post, counts } = await startThree();
    const body = { query: '{ totalLikes }' };
    expect((await send(`${url}/public?query={totalLikes}`)).status).toBe(404);
    expect((await send(`${url}?query={totalLikes}`, { method: 'OPTIONS' })).status).toBe(204);
    expect((await send(`${url}?query={totalLikes}`, { method: 'PUT' })).status).toBe(405);
    expect((await post(body, { 'content-type': 'text/plain' })).status).toBe(415);
    expect((await post(body, { accept: 'text/csv' })).status).toBe(406);
    expect((await post('', { 'content-length': 2 ** 20 + 1 })).status).toBe(413);
    expect((await post([body])).status).toBe(400);
    expect(counts()).toEqual([0, 0, 0]);
  });
});

describe('bad queries', () => {
  const bomb = `{ ...F0 } ${repeat(40, (n) => `fragment F${n} on Query { ...F${n + 1} ...F${n + 1} }`)}`;

  it('get errors, and cost no call', async () => {
    const { post, counts } = await startThree();
    const deep = JSON.parse(`${'['.repeat(300)}${']'.repeat(300)}`);
    const cases: [query: string, message: string, variables?: object][] = [
      ['{ users {', 'Syntax Error'],
      ['{ users { nam } }', 'Did you mean "name"'],
      ['query($t: String!) { echo(text: $t) }', 'got invalid value 1', { t: 1 }],
      ['query A { echo } query B { echo }', 'Unable to detect operation'],
      ['{ ...A } fragment A on Query { ...A }', 'must not spread itself'],
      [circle(7), 'more than 15 fields deep'],
      [`{ ...A } fragment A on Query ${circle(7)}`, 'more than 15 fields deep'],
      [`{ ${repeat(51, (n) => `a${n}: echo`)} }`, 'more than 50 aliases'],
      [`{ ...A ...A } fragment A on Query { ${repeat(26, (n) => `a${n}: echo`)} }`, 'more than 50 aliases'],
      [`{ ${'echo '.repeat(51)} }`, 'more than 50 times'],
      [`{ echo } fragment Unused on Query { ${'echo '.repeat(51)} }`, 'more than 50 times'],
      ['{ __schema { types { ...T } } } fragment T on __Type { long: name }', 'take no alias'],
      ['{ __type(name: "User") { a: fields { name } } }', 'take no alias'],
      ['{ a: __schema { description } b: __schema { description } }', '__schema once'],
      ['{ users { __schema { description } } }', '__schema once'],
      [bomb, 'more than 2000 selections'],
      [`{ echo ${'@a '.repeat(6000)} }`, 'more than 10000 tokens'],
      [`{ echo(text: ${'['.repeat(9000)}`, 'nested more than 256 deep'],
      ['{ echo }', 'variables are nested more than 256 deep', { deep }],
    ];
    for (const [query, message, variables] of cases) {
      const answer = await post({ query, variables });
      expect(answer.json().errors[0].message).toContain(message);
      expect([answer.status, answer.json().data], message).toEqual([400, undefined]);
    }
    expect(counts()).toEqual([0, 0, 0]);
  });

  it('are measured against max_depth, which spares introspection', async () => {
    const { ask } = await startThree({ graphql: { max_depth: 2 } });
    expect((await ask('{ photos { id } }')).errors).toBeUndefined();
    expect((await ask('{ photos { owner { id } } }')).errors[0].extensions.code).toBe('LIMIT_EXCEEDED');
    expect(
      (await ask('{ a: __type(name: "User") { name } b: __type(name: "Photo") { name } }')).data,
    ).toEqual({ a: { name: 'User' }, b: { name: 'Photo' } });
    const schema = buildClientSchema((await ask(getIntrospectionQuery())).data);
    expect(Object.keys(schema.getQueryType()!.getFields()).sort()).toEqual([
      'echo',
      'node',
      'nodes',
      'photos',
      'totalLikes',
      'users',
    ]);
  });

  it('stop at max_calls, and at 100 ids', async () => {
    const { ask, counts } = await startThree({ aggregation: { max_calls: 2 } });
    const { data, errors } = await ask('{ users { photos { url likes } } }');
    expect(data.users[1].photos).toEqual([{ url: '/3.jpg', likes: null }]);
    expect(errors[0].message).toContain('max_calls');
    const ids = Array(101).fill('u1');
    expect(
      (await ask('query($ids: [ID!]!) { nodes(ids: $ids) { id } }', { ids })).errors[0].message,
    ).toContain('100 ids');
    expect(counts()).toEqual([1, 1, 0]);
  });
});
