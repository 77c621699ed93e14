import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { acceptorOf, problemsIn } from '../openapi/support/validate.js';
import { runClient } from '../support/generated-client.js';
import { runs } from '../support/seed.js';
import { airline, BOOKING_PARAMETERS } from './airline.js';
import { federate, integer, json, listOf, object, query, text } from './support.js';

const LATEST = 'include=bookings.passenger&bookings.$sort[id]=-1&bookings.$limit=5';
const decoded = (calls: string[]) => calls.map(decodeURIComponent);

describe("a joined list's parameters", () => {
  it('give each flight with its five latest bookings and their passengers, with no config', async () => {
    const { ask } = await federate(airline());
    const answer = await ask(`/flights?${LATEST}`);
    const { data } = answer.json();
    expect(data.map(({ bookings }) => bookings.data.map(({ id }) => id))).toEqual([
      [15, 13, 11, 9, 7],
      [16, 14, 12, 10, 8],
    ]);
    expect(data[1].bookings.data[0].passenger).toEqual({ id: 1, name: 'P1' });
    expect(answer.headers['x-aggregator-complete']).toBe('true');

    const document = (await ask('/_gateway/openapi.json')).json();
    expect(await problemsIn(document)).toEqual([]);
    const { parameters, responses } = document.paths['/flights'].get;
    expect(parameters.map(({ name }) => name).filter((name) => name.includes('.'))).toEqual([
      'bookings.id',
      'bookings.status',
      'bookings.$limit',
      'bookings.$sort[id]',
    ]);
    expect(acceptorOf(document, responses[200].content['application/json'].schema)(answer.json())).toBe(true);
  });

  it('are typed in a generated client, as is the join of a write', { timeout: 60_000 }, async () => {
    const mocks = airline();
    const { url } = await federate(mocks);
    const list = mocks.bookings.answers as (url: URL) => unknown;
    mocks.bookings.answers = (it) => (it.search === '' ? { id: 17, passengerId: 2 } : list(it));
    const output = await runClient(
      url,
      `const query = { include: 'bookings', 'bookings.status': 'paid', 'bookings.$limit': 1 };
      const { data } = await client.GET('/flights', { params: { query } });
      // @ts-expect-error: the relation sets the key
      void (() => client.GET('/flights', { params: { query: { 'bookings.flightId': 2 } } }));
      const made = await client.POST('/bookings', { params: { query: { aggregator_include: 'passenger' } }, body: {} });
      console.log(data?.data[1]?.bookings?.data.map(({ id }) => id), made.data?.passenger?.name);`,
    );
    expect(output).toBe('[ 2 ] P2\n');
  });

  it("leave the parent what is not the list's, and stay out of the next request's plan", async () => {
    const { ask, calls } = await federate(airline([...BOOKING_PARAMETERS, query('id')]));
    await ask(
      '/flights?include=bookings&bookings.id=3&bookings.other=1&aircraft.status=x&data.bookings.status=paid',
    );
    expect(calls()).toEqual([
      'flights /flights?bookings.id=3&bookings.other=1&aircraft.status=x',
      'bookings /bookings?flightId=1&status=paid',
      'bookings /bookings?flightId=2&status=paid',
    ]);
    await ask('/flights/1?include=bookings');
    await ask('/flights/1?include=aircraft&bookings.status=paid&aircraft.model=x');
    await ask('/flights?include=bookings');
    expect(calls().filter((it) => it.includes('status'))).toEqual([
      'flights /flights/1?bookings.status=paid&aircraft.model=x',
    ]);
  });

  it('go to their own place, where one relation is included twice', async () => {
    const { ask, calls } = await federate(airline());
    await ask(
      '/flights/1?include=bookings.flight.bookings&bookings.$limit=1&bookings.flight.bookings.$limit=2',
    );
    expect(decoded(calls()).filter((it) => it.startsWith('bookings'))).toEqual([
      'bookings /bookings?flightId=1&$limit=1',
      'bookings /bookings?flightId=1&$limit=2',
    ]);
  });

  it("work in a composite's part, where a wrong one is named at start-up", async () => {
    const parts = {
      good: '/flights/1?include=bookings&bookings.$limit={query.n}',
      bad: '/flights/1?include=bookings&bookings.flightId=2',
    };
    const { ask, logText } = await federate(airline(), {
      aggregation: { composites: [{ path: '/all', parts }] },
    });
    const { good, bad } = (await ask('/all?n=2')).json();
    expect([good.bookings.data.length, bad]).toEqual([2, null]);
    await expect.poll(logText).toMatch(/part bad of \/all: bookings.flightId is not allowed/);
  });

  const operators = { anyOf: [text, object({ $ne: text, $in: listOf(text) })] };
  const spread = object({
    $limit: integer,
    $sort: object({ id: integer }),
    $select: listOf(text),
    $or: listOf(object({ status: text })),
    flightId: operators,
    status: operators,
  });
  const flat = ['flight_id__in', 'status__in', 'minPassengerId', 'page[size]', 'ordering', 'q', 'sudo'];
  const OPERATIONS = {
    flat: [query('flightId'), ...[...flat, 'expand', 'fields[bookings]'].map((name) => query(name))],
    spread: [query('flightId'), query('filter', spread, { style: 'form', explode: true })],
    lists: [
      query('flightId'),
      query('status', listOf(text), { explode: false }),
      query('sort', listOf(text)),
    ],
    deep: [
      query('flightId'),
      query('filter', object({ status: text, flightId: text }), { style: 'deepObject' }),
      query('page', object({ limit: integer }), { style: 'deepObject' }),
      query('sort', { type: 'object' }, { style: 'deepObject' }),
    ],
  };

  it.each([
    [
      'flat',
      'status__in=a&minPassengerId=2&page[size]=5&ordering=-id',
      'status__in=a&minPassengerId=2&page[size]=5&ordering=-id',
    ],
    ['spread', '$limit=5&$sort[id]=-1&status=paid', '$limit=5&$sort[id]=-1&status=paid'],
    ['spread', 'status[$in][]=a&status[$in][]=b', 'status[$in][]=a&status[$in][]=b'],
    ['lists', 'status=a&status=b&sort=id&sort=status', 'status=a,b&sort=id&sort=status'],
    ['deep', 'status=paid&page[limit]=5&sort[id]=desc', 'filter[status]=paid&page[limit]=5&sort[id]=desc'],
    ['deep', 'filter[status]=paid', 'filter[status]=paid'],
  ])('are spelled as a %s operation takes them: %s', async (style, given, sent) => {
    const { ask, calls } = await federate(airline(OPERATIONS[style]));
    await ask(`/flights/1?include=bookings&${given.replaceAll(/(?<=^|&)/g, 'bookings.')}`);
    expect(decoded(calls())).toEqual(['flights /flights/1', `bookings /bookings?flightId=1&${sent}`]);
  });

  it.each([
    ['flat', 'flightId flightId[] flight_id__in q sudo expand fields[bookings] ordering[x] page[other]'],
    ['spread', 'flightId[$ne] $or[0][status] $select[] status[$regex] $sort'],
    ['deep', 'filter[flightId] filter filter[or][0][status] sort[other]'],
  ])('are refused before any call, if they could do more on a %s operation', async (style, names) => {
    const { ask, calls } = await federate(airline(OPERATIONS[style]));
    for (const name of names.split(' ')) {
      const { status, json } = await ask(`/flights/1?include=bookings&bookings.${name}=2`);
      expect([name, status]).toEqual([name, 400]);
      expect(json().detail).toContain(`bookings.${name} is not allowed`);
      expect(json().detail).toMatch(/The choices are .*bookings\.status/);
    }
    expect(calls()).toEqual([]);
  });

  it('are merged into a JSON filter, where no value can add a condition or stand for a key', async () => {
    const fields = object({ flightId: { type: 'boolean' }, status: { type: 'boolean' } });
    const order = { oneOf: [text, listOf(text)] };
    const filter = object({
      limit: integer,
      order,
      where: { type: 'object' },
      fields,
      include: listOf(text),
    });
    const mocks = airline([{ name: 'filter', in: 'query', ...json(filter) }]);
    mocks.bookings.answers = () => ({ total: 0, data: [] });
    const { ask, calls } = await federate(mocks);
    const pieces = fc.constantFrom(
      '"',
      '\\',
      '}',
      ',"or":[',
      '{key}',
      '&a=',
      '%22',
      '5',
      'true',
      '\u{E000}',
      'é',
      '$&',
    );
    const property = fc.asyncProperty(fc.string({ unit: pieces, maxLength: 4 }), async (value) => {
      const given = {
        'bookings.status': value,
        'bookings.filter[order]': value,
        'bookings.passengerId': '2',
      };
      await ask(`/flights/1?include=bookings&bookings.limit=5&${new URLSearchParams(given).toString()}`);
      const sent = [...new URLSearchParams(calls()[1].split('?')[1])];
      expect(sent.map(([name, it]) => [name, JSON.parse(it)])).toEqual([
        ['filter', { where: { flightId: 1, status: value, passengerId: 2 }, limit: 5, order: [value] }],
      ]);
    });
    await fc.assert(property, runs(40));
    for (const name of ['flightId', 'where', 'filter', 'or[0][id]', 'include', 'fields[status]'])
      expect([name, (await ask(`/flights/1?include=bookings&bookings.${name}=2`)).status]).toEqual([
        name,
        400,
      ]);
  });

  it("can't change what a declared relation sets, and are not batched", async () => {
    const batch = { get: '/bookings?status=paid&flightId={keys}', key: 'flightId' };
    const relations = { 'Flight.paid': { get: '/bookings?status=paid&flightId={id}', batch } };
    const { ask, calls } = await federate(airline(), { aggregation: { relations } });
    expect((await ask('/flights?include=paid&paid.status=open')).status).toBe(400);
    await ask('/flights?include=paid&paid.$limit=1');
    expect(decoded(calls()).slice(1)).toEqual([
      'bookings /bookings?status=paid&flightId=1&$limit=1',
      'bookings /bookings?status=paid&flightId=2&$limit=1',
    ]);
  });

  it('take one value, unless they are lists', async () => {
    const { ask } = await federate(airline());
    for (const twice of ['bookings.status', 'data.bookings.status'])
      expect((await ask(`/flights?include=bookings&bookings.status=a&${twice}=b`)).status).toBe(400);
  });
});

describe('fields', () => {
  it.each([
    ['fields=number,total', { total: 2, data: [{ number: 'MG1' }, { number: 'MG2' }] }],
    [
      'fields=data.id,gate.name',
      {
        data: [
          { id: 1, gate: { name: 'A' } },
          { id: 2, gate: { name: 'B' } },
        ],
      },
    ],
    ['fields=id,data', { data: [expect.objectContaining({ number: 'MG1' }), expect.anything()] }],
    [
      'include=bookings&bookings.$limit=1&fields=bookings.id',
      { data: [{ bookings: { data: [{ id: 1 }] } }, { bookings: { data: [{ id: 2 }] } }] },
    ],
  ])('reaches through pages: %s', async (search, expected) => {
    const { ask } = await federate(airline());
    expect((await ask(`/flights?${search}`)).json()).toEqual(expected);
  });

  it("offers the rows' properties for an unknown name", async () => {
    const { ask } = await federate(airline());
    expect((await ask('/flights?fields=numbr')).json().detail).toMatch(/choices are total, data, id, number/);
    expect((await ask('/flights?fields=aircraft')).json().detail).toMatch(/only with include=data.aircraft/);
  });
});
