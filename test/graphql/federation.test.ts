import { GraphQLError } from 'graphql';
import { describe, expect, it } from 'vitest';
import { ALICE, logIn } from '../auth/setup.js';
import { service } from '../support/servers.js';
import { createIssuer } from '../support/tokens.js';
import { likes, photos, startGraph, startThree, users, yoga } from './services.js';

describe('three graphql-yoga services', () => {
  it('answer one query with one call each', async () => {
    const { ask, counts } = await startThree();
    expect(await ask('{ users { name photos { url likes } } }')).toEqual({
      data: {
        users: [
          {
            name: 'Ada',
            photos: [
              { url: '/1.jpg', likes: 10 },
              { url: '/2.jpg', likes: 20 },
            ],
          },
          { name: 'Bob', photos: [{ url: '/3.jpg', likes: 30 }] },
          { name: 'Cy', photos: [] },
        ],
      },
    });
    expect(counts()).toEqual([1, 1, 1]);
  });

  it('are not called when they have nothing to give', async () => {
    const { ask, counts } = await startThree();
    expect(await ask('{ __typename totalLikes }')).toEqual({ data: { __typename: 'Query', totalLikes: 60 } });
    expect(counts()).toEqual([0, 0, 1]);
  });

  it('look each object up once', async () => {
    const { ask, services } = await startThree();
    const { data } = await ask('{ photos { owner { name } } }');
    expect(data.photos.map(({ owner }) => owner.name)).toEqual(['Ada', 'Ada', 'Bob']);
    expect(services[0].calls.map(({ query }) => query.match(/node\(/g)?.length)).toEqual([2]);
  });

  it.each(['{ photos { url } totalLikes }', '{ users { karma photos { url } } }'])(
    'work on %s at the same time',
    async (query) => {
      const waiting: (() => void)[] = [];
      const before = () =>
        new Promise<void>((resolve) => waiting.push(resolve) === 2 && waiting.forEach((go) => go()));
      const { ask } = await startGraph([await users(), await photos({ before }), await likes({ before })]);
      expect((await ask(query)).errors).toBeUndefined();
      expect(waiting).toHaveLength(2);
    },
  );

  it('take variables, aliases, fragments and directives', async () => {
    const { ask } = await startThree();
    const { data } = await ask(
      `query Mine($id: Int, $shy: Boolean!) { people: users { ...Card } }
       fragment Card on User { who: name, karma @skip(if: $shy), one: photos(first: $id) { url } all: photos { likes } }`,
      { id: 1, shy: true },
    );
    expect(data.people[0]).toEqual({
      who: 'Ada',
      one: [{ url: '/1.jpg' }],
      all: [{ likes: 10 }, { likes: 20 }],
    });
  });

  it('merge objects whose id the client skips, or whose id alias it takes', async () => {
    const { ask } = await startThree();
    const { data } = await ask(
      '{ a: users { id @skip(if: true) karma } b: users { id: name karma } c: users { id: karma } }',
    );
    expect([data.a[0], data.b[0], data.c[0]]).toEqual([{ karma: 1 }, { id: 'Ada', karma: 1 }, { id: 1 }]);
  });

  it('are sent only the directives that they know', async () => {
    const loud = await yoga('directive @loud on FIELD | QUERY type Query { word: String }');
    const { ask } = await startGraph([loud, await likes()]);
    expect(await ask('query @loud { word @loud totalLikes @loud }')).toEqual({
      data: { word: null, totalLikes: 60 },
    });
    expect(loud.calls[0].query).toContain('word@loud');
  });

  it('find a node whichever of them knows it', async () => {
    const { ask } = await startThree();
    const fields = '{ __typename ... on User { name karma } ... on Photo { url likes owner { name } } }';
    const photo = { __typename: 'Photo', url: '/3.jpg', likes: 30, owner: { name: 'Bob' } };
    const user = { __typename: 'User', name: 'Ada', karma: 1 };
    expect(
      await ask(`{ a: node(id: "p3") ${fields} b: node(id: "u1") ${fields} c: node(id: "x") { id } }`),
    ).toEqual({
      data: { a: photo, b: user, c: null },
    });
    expect(
      await ask(`query($ids: [ID!]!) { nodes(ids: $ids) ${fields} }`, { ids: ['p3', 'x', 'u1'] }),
    ).toEqual({
      data: { nodes: [photo, null, user] },
    });
  });

  it('send mutations to their owner, in order, and fill in the result', async () => {
    const { ask, services } = await startThree();
    const answer = await ask(
      'mutation { a: rename(id: "u2", name: "Bo") { name karma } b: rename(id: "u2", name: "B") { name } }',
    );
    expect(answer).toEqual({ data: { a: { name: 'Bo', karma: 2 }, b: { name: 'B' } } });
    expect(services.map(({ calls }) => calls.map(({ query }) => query.startsWith('mutation')))).toEqual([
      [true, true],
      [],
      [false],
    ]);
  });

  it('learn who calls from a login cookie or a token, and get no cookie', async () => {
    const issuer = createIssuer();
    const { url, post, services } = await startThree({
      auth: { basic_auth: [ALICE], jwt_checks: [issuer.check] },
    });
    const body = { query: '{ users { karma } }' };
    const bearer = await issuer.bearer({ sub: 'bob' });
    for (const headers of [await logIn(url), bearer]) expect((await post(body, headers)).status).toBe(200);
    const seen = (name: string) => services[2].calls.map(({ headers }) => headers.get(name));
    expect(seen('x-aggregator-username')).toEqual(['alice', 'bob']);
    expect(seen('cookie')).toEqual([null, null]);
    expect(seen('authorization')[1]).toBe(bearer.authorization);
  });

  it('each learn who calls, also when callers overlap', async () => {
    const basic_auth = ['ada', 'bob'].map((username) => ({ username, password: 'secret' }));
    const { post, services, counts } = await startThree({ auth: { basic_auth } });
    const body = { query: '{ users { karma photos { url } } }' };
    expect((await post(body)).status).toBe(401);
    expect(counts()).toEqual([0, 0, 0]);
    await Promise.all(
      basic_auth.map(({ username }) =>
        post(body, { authorization: `Basic ${btoa(`${username}:secret`)}`, 'x-aggregator-username': 'eve' }),
      ),
    );
    for (const { calls } of services) {
      expect(new Set(calls.map(({ headers }) => headers.get('x-aggregator-username')))).toEqual(
        new Set(['ada', 'bob']),
      );
    }
  });
});

describe('a service that fails', () => {
  it('leaves partial data, and errors that hold no address', async () => {
    const { ask, post, services } = await startThree();
    await ask('{ __typename }');
    await services[2].close();
    const answer = await post({ query: '{ totalLikes users { name karma } }' });
    const { data, errors } = answer.json();
    expect(answer.status).toBe(200);
    expect(data).toEqual({
      totalLikes: null,
      users: ['Ada', 'Bob', 'Cy'].map((name) => ({ name, karma: null })),
    });
    expect(errors.map(({ path }) => path.join('.')).sort()).toEqual([
      'totalLikes',
      'users.0.karma',
      'users.1.karma',
      'users.2.karma',
    ]);
    for (const { extensions } of errors)
      expect(extensions).toEqual({ code: 'SERVICE_FAILED', service: 'graphql-3', status: 502 });
    expect(answer.text).not.toContain('127.0.0.1');
  });

  it('does not hide a node that another service knows', async () => {
    const { ask, services } = await startThree();
    await ask('{ __typename }');
    await services[0].close();
    const { data, errors } = await ask('{ a: node(id: "p1") { id } b: node(id: "x") { id } }');
    expect(data).toEqual({ a: { id: 'p1' }, b: null });
    expect(errors).toMatchObject([{ path: ['b'] }]);
  });

  it('is cut off at the time-out', async () => {
    const { ask } = await startGraph([await users(), await likes({ before: () => new Promise(() => {}) })], {
      timeout: '2s',
    });
    expect(await ask('{ echo(text: "hi") totalLikes }')).toMatchObject({
      data: { echo: 'hi', totalLikes: null },
      errors: [{ extensions: { status: 504 } }],
    });
  });

  it('has its own errors passed on, at their place in the answer', async () => {
    const secrets = await yoga(
      'interface Node { id: ID! } type User implements Node { id: ID!, pin: Int } type Query { node(id: ID!): Node }',
      {
        Query: { node: (_root, { id }) => ({ __typename: 'User', id }) },
        User: {
          pin: ({ id }) =>
            id === 'u2' ? new GraphQLError('Not yours.', { extensions: { code: 'FORBIDDEN' } }) : 1,
        },
      },
    );
    const { ask } = await startGraph([await users(), secrets]);
    expect(await ask('{ users { pin } }')).toMatchObject({
      data: { users: [{ pin: 1 }, { pin: null }, { pin: 1 }] },
      errors: [{ message: 'Not yours.', path: ['users', 1, 'pin'], extensions: { code: 'FORBIDDEN' } }],
    });
  });

  it('has its refusal of a call passed on once for each look-up', async () => {
    const types = 'interface Node { id: ID! } type Query { node(id: ID!): Node }';
    const strict = await yoga(
      `${types} enum Size { S } type User implements Node { id: ID!, hat(size: Size): Int }`,
    );
    const other = await yoga('enum Size { L } type Query { size: Size }');
    const { ask } = await startGraph([await users(), strict, other]);
    const { errors } = await ask('{ users { hat(size: L) } }');
    expect(errors.map(({ message }) => message.match(/does not exist/g).length)).toEqual([1, 1, 1]);
  });

  it('keeps the whole path of an error that nulls a parent', async () => {
    const cards = await yoga(
      'interface Node { id: ID! } type Card { pin: Int! } type User implements Node { id: ID!, cards: [Card] } type Query { node(id: ID!): Node }',
      {
        Query: {
          node: (_root, { id }) => ({ __typename: 'User', id, cards: id === 'u3' ? [{ pin: 1 }, {}] : [] }),
        },
        Card: { pin: ({ pin }) => pin ?? new GraphQLError('Lost.') },
      },
    );
    const { ask } = await startGraph([await users(), cards]);
    const { data, errors } = await ask('{ users { cards { pin } } }');
    expect(data.users[2].cards).toEqual([{ pin: 1 }, null]);
    expect(errors).toMatchObject([{ message: 'Lost.', path: ['users', 2, 'cards', 1, 'pin'] }]);
  });

  it.each(['<h1>db.internal</h1>', '{}', '{"data":[]}', '{"errors":"db.internal"}'])(
    'is reported when it answers %s',
    async (text) => {
      const real = await likes();
      const odd = await service(async ({ body }) =>
        body.includes('__schema')
          ? (
              await fetch(real.url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
            ).text()
          : text,
      );
      const { ask } = await startGraph([odd]);
      expect((await ask('{ totalLikes }')).errors).toMatchObject([
        { message: 'The service answered 200 without a GraphQL response.' },
      ]);
    },
  );
});
