import fc from 'fast-check';
import { GraphQLString } from 'graphql';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { parseInTurns, stringifyInTurns } from '../../src/json/long.js';
import { parseJson, stringifyJson } from '../../src/json/text.js';
import { nextTurn } from '../../src/json/turns.js';
import { gate } from '../cache/support.js';
import { documentOf, get, integer, listOf, object, text } from '../federation/support.js';
import { serveGraph } from '../graphql/merged/support.js';
import { startGraph, subgraph } from '../graphql/services.js';
import { send } from '../support/client.js';
import { stepClock } from '../support/clock.js';
import { runs } from '../support/seed.js';
import { service, startRoute } from '../support/servers.js';

afterEach(() => void vi.restoreAllMocks());

/** Adds up work for each turn of the event loop. */
function meterTurns() {
  const meter = { now: 0, most: 0, all: 0 };
  let next = setImmediate(function turn() {
    meter.now = 0;
    next = setImmediate(turn);
  });
  onTestFinished(() => clearImmediate(next));
  function add(amount: number) {
    meter.all += amount;
    meter.most = Math.max(meter.most, (meter.now += amount));
  }
  return Object.assign(meter, { add });
}

/** Counts the characters that are parsed or written, in texts that hold `word`. */
function meterJson(word: string) {
  stepClock(0.05);
  const meter = meterTurns();
  const { parse, stringify } = JSON;
  const count = (json) => (json?.includes(word) && meter.add(json.length), json);
  Object.assign(JSON, {
    parse: (json, ...rest) => parse(count(json), ...rest),
    stringify: (value, ...rest) => count(stringify(value, ...rest)),
  });
  onTestFinished(() => void Object.assign(JSON, { parse, stringify }));
  return meter;
}

const rowsOf = (count: number) =>
  Array.from({ length: count }, (_, id) => ({ id, title: `kettle ${'x'.repeat(100)}` }));

describe('a long GraphQL answer is made a little in each turn of the event loop', () => {
  const ROWS = rowsOf(12_000);
  const SHELVES = Array.from({ length: 400 }, (_, at) => ({ rows: ROWS.slice(30 * at, 30 * at + 30) }));

  it.for([
    ['one list', '{ all: rows { id title } }', { rows: ROWS }, { all: ROWS }],
    ['many short lists', '{ shop { shelves { rows { id title } } } }', { shop: { shelves: SHELVES } }],
  ] as const)('from a service with %s', async ([, query, data, expected = data]) => {
    const schema = await subgraph(
      `type Query { rows: [Row!]!, shop: Shop } type Shop { shelves: [Shelf] } type Shelf { rows: [Row] }
       type Row { id: Int, title: String }`,
    );
    const body = JSON.stringify({ data });
    const rows = await service(async ({ body: asked }) =>
      String(asked).includes('title')
        ? body
        : (await send(schema.url, { method: 'POST', headers: JSON_TYPE, body: asked })).text,
    );
    const { post } = await startGraph([rows]);
    await post({ query: '{ __typename }' });
    const [json, fields] = [meterJson('kettle'), meterTurns()];
    const { serialize } = GraphQLString;
    GraphQLString.serialize = (value) => (fields.add(1), serialize(value));
    onTestFinished(() => void (GraphQLString.serialize = serialize));
    const answer = await post({ query });
    const [mostJson, mostFields] = [json.most, fields.most];
    expect(answer.text === JSON.stringify({ data: expected })).toBe(true);
    expect([json.all > body.length, fields.all]).toEqual([true, ROWS.length]);
    expect(mostJson).toBeLessThan(body.length / 3);
    expect(mostFields).toBeLessThan(ROWS.length / 2);
  });

  const JSON_TYPE = { 'content-type': 'application/json' };

  it('and its joins still share one call, and its errors keep their places', async () => {
    const reviews = await subgraph(
      'type Query { reviews: [Review] } type Review { product: Product! } type Product @key(fields: "id") { id: Int! }',
      { Query: { reviews: () => rowsOf(1500).map(({ id }) => ({ product: id === 1400 ? null : { id } })) } },
    );
    const products = await subgraph('type Product @key(fields: "id") { id: Int!, twice: Int }', {
      Product: { __resolveReference: ({ id }) => ({ id, twice: 2 * id }) },
    });
    const { post } = await startGraph([reviews, products]);
    const { data, errors } = (await post({ query: '{ reviews { product { twice } } }' })).json();
    expect(data.reviews).toEqual(
      rowsOf(1500).map(({ id }) => (id === 1400 ? null : { product: { twice: 2 * id } })),
    );
    expect(errors.map(({ path }) => path)).toEqual([['reviews', 1400, 'product']]);
    expect(products.calls).toHaveLength(1);
  });

  it('from the merged API', async () => {
    const row = object({ id: integer, title: text });
    const shelves = SHELVES.with(399, { rows: [{ id: 'one', title: '' }] } as never);
    const body = JSON.stringify(shelves);
    const { post } = await serveGraph({
      shop: {
        document: documentOf({ '/shelves': get(listOf(object({ rows: listOf(row) }))) }),
        answers: () => body,
      },
    });
    await post('{ __typename }');
    const json = meterJson('kettle');
    const answer = await post('{ shelves { rows { id title } } }');
    const { most } = json;
    const { data, errors } = answer.json();
    expect(JSON.stringify(data.shelves) === body.replace('"one"', 'null')).toBe(true);
    expect(errors.map(({ path }) => path)).toEqual([['shelves', 399, 'rows', 0, 'id']]);
    expect([most > 0, most < body.length / 3]).toEqual([true, true]);
  });
});

it('reads the many responses of a large join a few in each turn, though they arrive together', async () => {
  const rows = JSON.stringify(rowsOf(700));
  const keys = Array.from({ length: 60 }, (_, key) => key + 1);
  const together = gate();
  let asked = 0;
  const site = await service(async ({ url }) => {
    if (url === '/index') return { keys };
    if (++asked === keys.length) together.open();
    await together.passed;
    return `{"rows":${rows}}`;
  });
  const { url } = await startRoute({
    aggregate_endpoints: [
      { identifier: 'index', url: site.url },
      { identifier: 'things', url: site.url, join_only: true },
    ],
    aggregation: {
      always: true,
      strategy: 'merge',
      timeout: '30s',
      joins: [{ from: 'keys', into: 'things', endpoint: 'things', get: '/{key}' }],
    },
  });
  const json = meterJson('kettle');
  const answer = await send(`${url}/index`);
  const { most } = json;
  expect(answer.json().things.map((thing) => thing.rows.length)).toEqual(keys.map(() => 700));
  expect(most).toBeLessThan(15 * rows.length);
});

it('gives long work as much time in a turn as other requests have had', async () => {
  const clock = stepClock(0);
  const pieces = meterTurns();
  let others = setImmediate(function work() {
    clock.now += 10;
    others = setImmediate(work);
  });
  onTestFinished(() => clearImmediate(others));
  for (let piece = 0; piece < 100; piece++) {
    await nextTurn();
    clock.now += 3;
    pieces.add(1);
  }
  expect(pieces.most).toBe(4);
});

it('does not blame a service for the time that the process was stalled', async () => {
  const site = await service(() => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
    return 'in time';
  });
  const { url } = await startRoute({ upstream: site.url, timeout: '1s' });
  expect((await send(url)).status).toBe(200);
});

it('parses and writes long JSON in turns just as it does at once', async () => {
  const long = fc.constantFrom(
    `"${'é'.repeat(70_000)}"`,
    `[${'1.50, '.repeat(25_000)}"]"]`,
    `[${' '.repeat(140_000)}]`,
    `{${Array.from({ length: 9000 }, (_, at) => `"k${at % 8000}" : [${at}]`).join()}}`,
  );
  const key = fc.constantFrom('"a"', '"__proto__"', '"7"', '"\\"}"', '"toJSON"');
  const space = fc.constantFrom('', ' \n');
  const { json } = fc.letrec<{ json: string }>((tie) => ({
    json: fc.oneof(
      { maxDepth: 2 },
      fc.oneof(long, fc.json({ maxDepth: 1 })),
      fc
        .tuple(fc.array(tie('json'), { maxLength: 3 }), space)
        .map(([all, gap]) => `[${gap}${all.join(`${gap},${gap}`)}${gap}]`),
      fc
        .tuple(fc.array(fc.tuple(key, tie('json')), { maxLength: 3 }), space)
        .map(([all, gap]) => `{${gap}${all.map((pair) => pair.join(`${gap}:${gap}`)).join()}${gap}}`),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(json, async (given) => {
      const value = await parseInTurns(Buffer.from(` ${given} `), (piece) => parseJson(piece));
      const expected = stringifyJson(parseJson(given));
      const written = [stringifyJson(value), String(await stringifyInTurns(value))];
      expect(written.map((it) => it === expected)).toEqual([true, true]);
    }),
    runs(25),
  );
});
