import { describe, expect, it, vi } from 'vitest';
import { freePort, startGateway } from '../support/servers.js';
import { likes, startGraph, users, yoga } from './services.js';

const QUICK = { aggregation: { openapi_refresh: '50ms' } };

describe('the merged schema', () => {
  it('takes in a service that was down at start-up', async () => {
    const port = await freePort();
    const { ask } = await startGraph([await users(), { url: `http://127.0.0.1:${port}/graphql` }]);
    expect((await ask('{ echo(text: "up") }')).data).toEqual({ echo: 'up' });
    expect((await ask('{ totalLikes }')).errors[1].message).toBe('The schema of graphql-2 is not known yet.');
    await likes({ port });
    await vi.waitFor(
      async () => expect((await ask('{ totalLikes }')).data).toEqual({ totalLikes: 60 }),
      15_000,
    );
  });

  it('takes a list of instances for a service', async () => {
    const [first, second] = [await likes(), await likes()];
    const { ask } = await startGraph([], {
      graphql: { services: [[first.url, second.url], (await users()).url] },
    });
    await ask('{ __typename }');
    await first.close();
    for (let round = 0; round < 3; round++)
      expect((await ask('{ totalLikes echo(text: "a") }')).data).toEqual({ totalLikes: 60, echo: 'a' });
    expect(second.calls).toHaveLength(3);
  });

  it('outlives a reload while its service refuses introspection', async () => {
    let isClosed = false;
    const onParams = ({ params, setResult }) =>
      isClosed && /__schema|_service/.test(params.query) && setResult({ errors: [{ message: 'Busy.' }] });
    const { url: service } = await likes({ plugins: [{ onParams }] });
    const routes = [{ name: 'graph', graphql: { services: [service] } }];
    const { gateway, url, logText } = await startGateway({ routes });
    const ask = async () => (await fetch(`${url}?query={totalLikes}`)).json();
    expect(await ask()).toEqual({ data: { totalLikes: 60 } });
    isClosed = true;
    await gateway.reload({ server: { listen: '127.0.0.1:0' }, routes });
    expect(await ask()).toEqual({ data: { totalLikes: 60 } });
    await vi.waitFor(() => expect(logText()).toContain('Introspection failed'), 10_000);
  });

  it('is a 503 while no service has answered', async () => {
    const { post, logText } = await startGraph([{ url: `http://me:hunter2@127.0.0.1:${await freePort()}/` }]);
    expect((await post({ query: '{ __typename }' })).status).toBe(503);
    expect(logText()).toContain('Introspection failed');
    expect(logText()).not.toContain('hunter2');
  });

  it('follows a change, but keeps the last good schema through a clash', async () => {
    const changing = await yoga('type Query { old: Int }');
    const { ask, logText } = await startGraph([changing, await users()], QUICK);
    expect((await ask('{ old }')).data).toEqual({ old: null });
    changing.load('type Query { new: Int }');
    await vi.waitFor(async () => expect((await ask('{ new }')).data).toEqual({ new: null }), 10_000);
    changing.load('type Query { new: Int, users: Int }');
    await vi.waitFor(() => expect(logText()).toContain('The new schema of graphql-1 is left out.'), 10_000);
    expect((await ask('{ new users { name } }')).data.users).toHaveLength(3);
  });

  it.each([
    [
      'type Query { a: Int }',
      'type Query { a: [Int] }',
      'Query.a is Int in graphql-1 but [Int] in graphql-2.',
    ],
    [
      'type Query { a(n: Int): Int }',
      'type Query { a: Int }',
      'Query.a is (n: Int): Int in graphql-1 but Int in graphql-2.',
    ],
    [
      'type Query { a: T } type T { x: ID }',
      'type Query { b: T } type T { x: Int }',
      'T.x is ID in graphql-1 but Int in graphql-2.',
    ],
    [
      'type Query { a: T } type T { x: ID }',
      'type Query { b: T } enum T { X }',
      'T is an object in graphql-1 but an enum in graphql-2.',
    ],
    [
      'type Query { a(t: T): Int } input T { x: ID }',
      'type Query { b(t: T): Int } input T { y: ID }',
      'T is an input {x: ID} in graphql-1 but an input {y: ID} in graphql-2.',
    ],
    [
      'type Query { a: Int } type Mutation { m: Int }',
      'type Query { b: Int } type Mutation { m: Int }',
      'Mutation.m has two owners, graphql-1 and graphql-2.',
    ],
  ])('names the clash of %s with %s', async (first, second, clash) => {
    const { ask, logs } = await startGraph([await yoga(first), await yoga(second), await likes()]);
    const message = `The schema of graphql-2 is left out. ${clash}`;
    expect((await ask('{ unknown }')).errors[1]).toEqual({
      message,
      extensions: { code: 'SCHEMA_INCOMPLETE' },
    });
    expect(await ask('{ totalLikes }')).toEqual({ data: { totalLikes: 60 } });
    expect(logs().filter(({ level }) => level === 'error')).toMatchObject([{ msg: message }]);
  });

  it('gives a shared root field to the first service, and allows null where either does', async () => {
    const first = await yoga('type Query { version: Int!, a: Page } type Page { size: Int! }', {
      Query: { version: () => 1 },
    });
    const second = await yoga('type Query { version: Int!, b: Page } type Page { size: Int, next: ID }', {
      Query: { version: () => 2, b: () => ({}) },
    });
    const { ask, logText } = await startGraph([first, second]);
    expect(await ask('{ version b { size } }')).toEqual({ data: { version: 1, b: { size: null } } });
    expect(logText()).toContain('not merged through Node: Page.next');
  });

  it('carries enums, inputs, unions, custom scalars and deprecated arguments', async () => {
    const shop = await yoga(
      `scalar Any enum Size { S L } input Order { size: Size = S, note: Any }
       type Placed { size: Size, note: Any } type Refused { why: String } union Outcome = Placed | Refused
       type Query { order(order: Order!, old: Int @deprecated): Outcome }`,
      { Query: { order: (_root, { order }) => ({ __typename: 'Placed', ...order }) } },
    );
    const { ask } = await startGraph([await users(), shop]);
    const order = { size: 'L', note: { a: [1.5, null] } };
    const fields = '{ ... on Placed { size note } }';
    const query = `query($order: Order!) { a: order(order: $order, old: 1) ${fields} b: order(order: { note: { b: 1 } }) ${fields} }`;
    expect(await ask(query, { order })).toEqual({ data: { a: order, b: { size: 'S', note: { b: 1 } } } });
  });
});
