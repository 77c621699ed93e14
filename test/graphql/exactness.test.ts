import { createHash } from 'node:crypto';
import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { PersistedQueryLink } from '@apollo/client/link/persisted-queries';
import {
  buildClientSchema,
  buildSchema,
  getIntrospectionQuery,
  introspectionFromSchema,
  printSchema,
} from 'graphql';
import { describe, expect, it } from 'vitest';
import { service } from '../support/servers.js';
import { startGraph, startThree, yoga } from './services.js';

const LONG = '9007199254740993';

/** A service with this schema that writes its other answers by hand, as no JavaScript server keeps digits. */
async function written(
  sdl: string,
  answer: (body: string, response) => unknown,
  { isSubgraph = false } = {},
) {
  const seen: string[] = [];
  const started = await service(({ body }, response) => {
    if (body.includes('__schema'))
      return isSubgraph
        ? { errors: [{ message: 'Off.' }] }
        : { data: introspectionFromSchema(buildSchema(sdl)) };
    if (body.includes('_service')) return { data: { _service: { sdl } } };
    seen.push(String(body));
    return answer(String(body), response);
  });
  return { ...started, seen };
}

describe('numbers', () => {
  const SDL = `scalar Long scalar JSON input Filter { ids: [Long], ratio: Float }
    type Row { long: Long, json: JSON, float: Float, int: Int, id: ID, below(than: Long): Int }
    type Query { row(long: Long, id: ID, json: JSON, filter: Filter, max: Long = 9223372036854775807): Row }`;

  it('keep their digits in answers and errors', async () => {
    const row = `{"long":${LONG},"json":{"a":[1.10,1e400]},"float":1.0,"int":${LONG},"id":"${LONG}"}`;
    const sent = row.replace(`"${LONG}"`, LONG);
    const exact = await written(SDL, () => `{"data":{"row":${sent},"x":1}}`);
    const { post } = await startGraph([exact]);
    expect((await post({ query: '{ row { long json float int id } }' })).text).toBe(
      `{"data":{"row":${row}}}`,
    );

    const failing = await written(SDL, () => `{"errors":[{"message":"No.","extensions":{"id":${LONG}}}]}`);
    const { text } = await (await startGraph([failing])).post({ query: '{ row { id } }' });
    expect(text).toContain(`"extensions":{"id":${LONG}}`);
  });

  it('keep their digits in variables and literals, by POST and by GET', async () => {
    const exact = await written(SDL, () => ({ data: { row: null } }));
    const { post, url } = await startGraph([exact]);
    const cases = [
      ['query($v: Long) { row(long: $v) { id } }', `{"v":${LONG}}`, `:${LONG}`],
      ['query($v: Long) { row { below(than: $v) } }', `{"v":${LONG}}`, `:${LONG}`],
      ['query($v: ID) { row(id: $v) { id } }', `{"v":${LONG}}`, `:"${LONG}"`],
      ['query($v: JSON) { row(json: $v) { id } }', '{"v":{"a":[1.10]}}', '{"a":[1.10]}'],
      [
        'query($v: Filter) { row(filter: $v) { id } }',
        `{"v":{"ids":[${LONG}],"ratio":0.50}}`,
        `{"ids":[${LONG}],"ratio":0.5}`,
      ],
      [`query($v: Long = ${LONG}) { row(long: $v) { id } }`, '{}', `:${LONG}`],
      [`{ row(json: { a: [${LONG}] }) { id } }`, '{}', `{"a":[${LONG}]}`],
      [`{ row { below(than: ${LONG}) } }`, '{}', `than:${LONG}`],
    ];
    for (const [query, variables, expected] of cases) {
      await post(`{"query":"${query}","variables":${variables}}`);
      await fetch(`${url}?${new URLSearchParams({ query, variables })}`);
      const bodies = exact.seen.splice(0);
      expect(bodies, query).toEqual([expect.stringContaining(expected), expect.stringContaining(expected)]);
      expect(bodies[0]).not.toContain('max');
    }
  });

  it('are still checked against their types', async () => {
    const { post } = await startGraph([await yoga('type Query { a(n: Int, s: String): Int }')]);
    for (const [type, name] of [
      ['Int', 'n'],
      ['String', 's'],
    ]) {
      const answer = await post(
        `{"query":"query($v: ${type}) { a(${name}: $v) }","variables":{"v":${LONG}}}`,
      );
      expect([answer.status, answer.json().errors[0].message]).toEqual([
        400,
        expect.stringMatching(/invalid value \d+;/),
      ]);
    }
  });

  it('keep their digits as the key of an entity', async () => {
    const type = (more: string) => `scalar Long type Row @key(fields: "id") { id: Long! ${more} }`;
    const options = { isSubgraph: true };
    const first = await written(
      `${type('')} type Query { row: Row }`,
      () => `{"data":{"row":{"__typename":"Row","_meldgate_id":${LONG}}}}`,
      options,
    );
    const second = await written(
      type('name: String'),
      () => ({ data: { _entities: [{ __typename: 'Row', name: 'Lamp' }] } }),
      options,
    );
    const { ask } = await startGraph([first, second]);
    expect(await ask('{ row { name } }')).toEqual({ data: { row: { name: 'Lamp' } } });
    expect(second.seen[0]).toContain(`"id":${LONG}`);
  });
});

describe('a service that closes a reused connection', () => {
  it('is asked a query again, and a mutation never', async () => {
    let closings = 0;
    const flaky = await written('type Query { a: Int } type Mutation { a: Int }', (_body, response) =>
      closings-- > 0 ? response.destroy() : { data: { a: 1 } },
    );
    const { ask } = await startGraph([flaky]);
    closings = 1;
    expect(await ask('{ a }')).toEqual({ data: { a: 1 } });
    expect(flaky.seen.splice(0)).toHaveLength(2);
    closings = 1;
    expect((await ask('mutation { a }')).errors).toMatchObject([{ extensions: { code: 'SERVICE_FAILED' } }]);
    expect(flaky.seen).toHaveLength(1);
  });
});

describe("Apollo Client's persisted-query link", () => {
  it.each([false, true])(
    'falls back on whole queries (hashes by GET: %s)',
    async (useGETForHashedQueries) => {
      const { url } = await startThree();
      let requests = 0;
      const sha256 = (text: string) => createHash('sha256').update(text).digest('hex');
      const http = new HttpLink({ uri: url, fetch: (...args) => (requests++, fetch(...args)) });
      const link = new PersistedQueryLink({ sha256, useGETForHashedQueries }).concat(http);
      const client = new ApolloClient({ link, cache: new InMemoryCache() });
      expect((await client.query({ query: gql('{ totalLikes }') })).data).toEqual({ totalLikes: 60 });
      expect((await client.query({ query: gql('{ echo(text: "a") }') })).data).toEqual({ echo: 'a' });
      expect(requests).toBe(3);
    },
  );
});

describe('the merged schema', () => {
  it('offers no subscriptions and no uploads', async () => {
    const files = await yoga(`
      scalar Upload
      input Attachment { file: Upload!, note: String }
      input Profile { name: String, avatar: Upload }
      type Tick { at: Int } type Stored { url: String }
      type Query { a: Int }
      type Mutation { store(file: Upload!): Stored, attach(all: [Attachment!]!): Int, save(profile: Profile!, cover: Upload): Int }
      type Subscription { tick: Tick }`);
    const other = await yoga('type Query { b: Int } type Subscription { tick: Int }');
    const { ask } = await startGraph([files, other]);
    const schema = buildClientSchema((await ask(getIntrospectionQuery())).data);
    expect(
      printSchema(schema)
        .split('\n\n')
        .map((type) => type.replaceAll(/\s+/g, ' '))
        .sort(),
    ).toEqual([
      'input Profile { name: String }',
      'type Mutation { save(profile: Profile!): Int }',
      'type Query { a: Int b: Int }',
    ]);
  });
});
