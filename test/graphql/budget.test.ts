import { describe, expect, it } from 'vitest';
import { startGraph, yoga } from './services.js';

/** `all` lists `count` objects with 150 ids among them, and a second service has their `text`. */
async function start(route = {}) {
  const types = (field: string) => `interface Node { id: ID! } type T implements Node { id: ID! ${field} }`;
  const lists = await yoga(`${types('')} type Query { all(count: Int!): [T] }`, {
    Query: { all: (_root, { count }) => Array.from({ length: count }, (_, index) => ({ id: index % 150 })) },
  });
  const texts = await yoga(`${types('text(like: String): String')} type Query { node(id: ID!): Node }`, {
    Query: { node: (_root, { id }) => ({ __typename: 'T', id, text: 'x'.repeat(500) }) },
  });
  return { ...(await startGraph([lists, texts], route)), calls: texts.calls };
}

function refusal(what: string) {
  return {
    data: null,
    errors: [{ message: expect.stringContaining(what), extensions: { code: 'LIMIT_EXCEEDED' } }],
  };
}

describe('a query over a long list', () => {
  it('makes each look-up once, 100 to a call', async () => {
    const { ask, calls } = await start();
    const { data, errors } = await ask('{ all(count: 400) { text } }');
    expect([data.all.length, errors, calls.length]).toEqual([400, undefined, 2]);
  });

  it.each([
    ['6000 look-ups', '{ all(count: 6000) { text } }', {}],
    [
      '50000 fields',
      `{ all(count: 2000) { ${Array.from({ length: 45 }, (_, n) => `a${n}: text`).join(' ')} } }`,
      {},
    ],
    [
      'characters',
      'query($like: String) { all(count: 1000) { text(like: $like) } }',
      { like: 'x'.repeat(900_000) },
    ],
  ])('stops at the limit of %s, before the calls are made', async (what, query, variables) => {
    const { ask, calls } = await start();
    expect(await ask(query, variables)).toEqual(refusal(what));
    expect(calls).toEqual([]);
  });

  it('stops when the copies of its answers pass max_body', async () => {
    const { ask } = await start({ aggregation: { max_body: 200_000 } });
    expect((await ask('{ all(count: 150) { text } }')).errors).toBeUndefined();
    expect(await ask('{ all(count: 600) { text } }')).toEqual(refusal('max_body'));
  });
});
