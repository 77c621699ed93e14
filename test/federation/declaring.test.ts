import { describe, expect, it } from 'vitest';
import { assembleDocument } from '../../src/openapi/load.js';
import { acceptorOf, problemsIn } from '../openapi/support/validate.js';
import { folderWith, run } from '../support/command.js';
import { service, startRoute } from '../support/servers.js';
import {
  documentOf,
  federate,
  get,
  integer,
  listOf,
  object,
  ref,
  serveMock,
  text,
  type Mock,
} from './support.js';

const thing = (more = {}, rest = {}) => object({ id: integer, name: text, ...more }, rest);
const lastOf = ({ pathname }: URL) => ({ id: Number(pathname.split('/').at(-1)), name: pathname });
const query = (name: string, schema: object = integer, rest = {}) => ({
  parameters: [{ name, in: 'query', schema, ...rest }],
});

/** A gateway whose `read` also checks the response against the merged document. */
async function open(mocks: Record<string, Mock>, relations = {}, route = {}) {
  const gateway = await federate(mocks, { aggregation: { relations }, ...route });
  const document = (await gateway.ask('/_gateway/openapi.json')).json();
  expect(await problemsIn(document)).toEqual([]);
  async function read(url: string) {
    const { status, json, headers, text: body } = await gateway.ask(url);
    const fits = (it: string) => new RegExp(`^${it.replaceAll(/\{.*?\}/g, '[^/]+')}(\\?|$)`).test(url);
    const { schema } =
      document.paths[Object.keys(document.paths).find(fits)!].get.responses[200].content['application/json'];
    expect([status, acceptorOf(document, schema)(json())], body).toEqual([200, true]);
    return { body: json(), failed: headers['x-aggregator-failed'] };
  }
  return { ...gateway, document, read };
}

const sender = (properties: object, value: object): Mock => ({
  document: documentOf({ '/bookings/{id}': get(ref('Booking')) }, { Booking: thing(properties) }),
  answers: () => ({ id: 1, ...value }),
});
const serving = (paths: object, answers: Mock['answers'] = lastOf, schemas = {}): Mock => ({
  document: documentOf(paths, schemas),
  answers,
});
const flights = () =>
  serving({
    '/flights/{id}': get(thing({ gate: text }, { required: ['id', 'name'] })),
    '/admin/{id}': get(thing()),
  });

describe('a declared relation', () => {
  it('takes several keys, and needs them all', async () => {
    const bookings = sender({ crew: integer, line: integer }, { crew: 3, line: 4 });
    const teams = serving({ '/teams/{t}/queues/{q}': get(thing()) });
    const { read } = await open({ bookings, teams }, { 'Booking.queue': '/teams/{crew}/queues/{line}' });
    expect((await read('/bookings/1?include=queue&fields=queue.name')).body).toEqual({
      queue: { name: '/teams/3/queues/4' },
    });
    bookings.answers = () => ({ line: 4 });
    expect(await read('/bookings/1?include=queue')).toEqual({ body: { line: 4 }, failed: 'teams=424' });
    bookings.answers = () => ({ crew: 3 });
    expect(await read('/bookings/1?include=queue')).toEqual({ body: { crew: 3 } });
  });

  const forge = () =>
    serving(
      {
        '/repos/{repo}': get(object({ name: text })),
        '/repos/{repo}/issues': get(listOf(ref('Issue'))),
        '/repos/{repo}/issues/{index}': get(ref('Issue')),
        '/repos/{repo}/issues/{index}/blockers': get(listOf(ref('Issue'))),
        '/repos/{repo}/issues/{index}/comments': get(listOf(thing())),
      },
      ({ pathname }) => {
        const issue = { id: 70, number: 7, comments: 1 };
        if (/(issues|blockers)$/.test(pathname)) return [issue];
        if (pathname.endsWith('comments')) return [{ name: pathname }];
        return pathname.endsWith('/7') ? { ...issue, duplicate: { id: 80, number: 8 } } : { name: 'a b' };
      },
      { Issue: object({ id: integer, number: integer, comments: integer, duplicate: ref('Issue') }) },
    );

  it('takes a key from the URL that gave the sender, also below another relation, and may replace a count', async () => {
    const { read } = await open(
      { forge: forge() },
      { 'Issue.comments': '/repos/{path.repo}/issues/{number}/comments' },
    );
    const comments = [{ name: '/repos/a%20b/issues/7/comments' }];
    expect((await read('/repos/a%20b/issues?include=comments')).body).toMatchObject([{ comments }]);
    expect((await read('/repos/a%20b?include=issues.comments')).body.issues).toMatchObject([{ comments }]);
    expect((await read('/repos/a%20b/issues')).body).toMatchObject([{ comments: 1 }]);
  });

  it("is not what a found one is, which takes no parent from the URL of another's list", async () => {
    const { read, calls } = await open({ forge: forge() });
    expect((await read('/repos/a/issues/7?include=blockers.blockers,duplicate.blockers')).failed).toBe(
      'forge=424',
    );
    expect(calls()).toEqual(['forge /repos/a/issues/7', 'forge /repos/a/issues/7/blockers']);
  });

  it("leaves the found relation of its key, and takes an object's own key for a lone placeholder", async () => {
    const bookings = sender(
      { flightId: integer, leg: object({ id: integer, seat: text }) },
      { flightId: 2, leg: { id: 3 } },
    );
    const relations = { 'Booking.log': '/admin/{flightId}', 'Booking.leg': '/flights/{id}' };
    const { read } = await open({ bookings, flights: flights() }, relations);
    expect((await read('/bookings/1?include=flight,log,leg')).body).toMatchObject({
      flight: { name: '/flights/2' },
      log: { name: '/admin/2' },
      leg: { name: '/flights/3' },
    });
    bookings.answers = () => ({ id: 1, leg: 4 });
    expect((await read('/bookings/1?include=leg')).body.leg.name).toBe('/flights/4');
  });

  it('uses no found batch if it adds a query, which the list would not know', async () => {
    const paths = {
      '/flights/{id}': get(ref('Flight')),
      '/flights': get(listOf(ref('Flight')), query('ids', listOf(integer))),
    };
    const mocks = {
      bookings: sender({ legs: listOf(integer) }, { legs: [2, 3] }),
      flights: serving(paths, lastOf, { Flight: thing() }),
    };
    const { read, calls } = await open(mocks, { 'Booking.legs': '/flights/{id}?lang=no' });
    await read('/bookings/1?include=legs');
    expect(calls().slice(1)).toEqual(['flights /flights/2?lang=no', 'flights /flights/3?lang=no']);
  });

  it('starts at an inline schema by the name that is printed for it', async () => {
    const mocks = {
      flights: flights(),
      bookings: serving({ '/bookings': get(listOf(thing())) }, ({ search }) => [{ name: search }]),
    };
    const { read } = await open(mocks, { 'flight.seats': '/bookings?on={id}&sort=age' });
    expect((await read('/flights/5?include=seats')).body.seats).toEqual([{ name: '?on=5&sort=age' }]);
  });

  it.each([
    [{ 'Boking.trip': '/flights/{id}' }, 'no thing is called Boking. The nearest is Booking'],
    [{ 'Booking.trip': '/flihgts/{id}' }, 'The nearest is /flights/{id}'],
    [
      { 'Booking.trip': '/flights/{leg}' },
      'uses {leg}, which is no property of Booking. The choices are id, name, flightId',
    ],
    [{ 'Booking.trip': '/flights/{path.leg}' }, 'has that parameter. The choices are id'],
    [
      { 'Booking.trip': { batch: { get: '/flights/{keys}' } } },
      'no such relation was found. The choices are flight',
    ],
    [
      { 'Booking.flight': { batch: { get: '/bookings/{keys}' } } },
      'has a batch on bookings, which does not serve /flights/{id}',
    ],
  ])('%j is named with the reason', async (relations, reason) => {
    const { ask, logText } = await open(
      { bookings: sender({ flightId: integer }, {}), flights: flights() },
      relations,
    );
    await expect.poll(logText).toContain(reason);
    expect((await ask('/_gateway/status')).text).toContain(reason);
  });

  it('is printed with a query that works, and with what is wrong', async () => {
    const document = documentOf({
      '/orders/{id}': get(thing({ items: listOf(object({ flightId: integer })) }), query('include', text)),
    });
    const [orders, other] = await Promise.all([serveMock({ document }), serveMock(flights())]);
    const route = {
      name: 'api',
      aggregate_endpoints: [orders, other].map(({ url }, at) => ({
        identifier: `s${at}`,
        url,
        openapi: 'AUTO',
      })),
      aggregation: { always: true, relations: { 'order.trip': '/flights/{leg}' } },
    };
    const cwd = folderWith({ 'config.json': JSON.stringify({ routes: [route] }) });
    const { code, stdout, stderr } = await run(['relations', '-c', `${cwd}/config.json`]);
    expect(code).toBe(1);
    expect(stdout, stderr).toContain('with aggregator_include=items.flight');
    expect(stdout).toMatch(/Entries that can't work:\s+aggregation.relations: order.trip uses \{leg\}/);
  });
});

describe("a path's last slash", () => {
  it.each([
    ['/', '/legs?booking={id}', '/legs/?booking=1'],
    ['/', '/teams/{id}/queues/{line}', '/teams/1/queues/4/'],
    ['/', '/teams/9/queues/{line}', '/teams/9/queues/4/'],
    ['/', { get: '/legs?booking={id}', batch: { get: '/legs?booking={keys}' } }, '/legs/?booking=1'],
    ['', '/teams/{id}/queues/{line}/', '/teams/1/queues/4'],
  ])('is %j as in the document, for the entry %j', async (slash, entry, call) => {
    const paths = {
      [`/legs${slash}`]: get(listOf(thing({ booking: text })), query('booking')),
      [`/teams/{t}/queues/{q}${slash}`]: get(thing()),
    };
    const other = serving(paths, { [call]: call.includes('?') ? [] : { id: 4 } });
    const bookings = sender({ line: integer }, { line: 4 });
    const { ask, calls } = await federate(
      { bookings, other },
      { aggregation: { relations: { 'Booking.more': entry } } },
    );
    expect((await ask('/bookings/1?include=more')).headers['x-aggregator-failed']).toBeUndefined();
    expect(calls()).toContain(`other ${call}`);
  });
});

describe.each([
  ['a bare list', (rows) => rows, (row) => listOf(row)],
  ['a page', (data) => ({ data }), (row) => object({ data: listOf(row) })],
])('a thing that only %s serves', (_kind, wrap, schemaOf) => {
  const listing = (filter: object, answers: Mock['answers']) =>
    serving(
      {
        '/buses': {
          get: { ...get(schemaOf(thing())).get, parameters: [filter, { name: 'limit', in: 'query' }] },
        },
      },
      answers,
    );

  it('is the one row that has the key', async () => {
    let rows = [{ id: 7, name: 'Seven' }];
    const buses = listing({ name: 'id', in: 'query', schema: integer }, () => wrap(rows));
    const { read, calls, document } = await open({
      bookings: sender({ bus_id: integer }, { bus_id: 7 }),
      buses,
    });
    const booking = { id: 1, bus_id: 7 };
    const joined = () => read('/bookings/1?include=bus');
    expect(await joined()).toEqual({ body: { ...booking, bus: rows[0] } });
    expect(calls()).toContain('buses /buses?id=7');
    expect(JSON.stringify(document)).not.toContain('bus.limit');

    rows = [{ id: 1, name: 'One' }, ...rows];
    expect(await joined()).toEqual({ body: { ...booking, bus: rows[1] }, failed: 'buses=502' });
    rows = [{ id: 1, name: 'One' }];
    expect(await joined()).toEqual({ body: booking, failed: expect.stringContaining('buses=') });
    rows = [];
    expect(await joined()).toEqual({ body: booking, failed: 'buses=404' });
  });

  it('is fetched in a batch if the filter takes several keys', async () => {
    const filter = { name: 'id:in', in: 'query', explode: false, schema: listOf(integer) };
    const buses = listing(filter, () => wrap([{ id: 8 }, { id: 7 }]));
    const bookings = sender({ bus_ids: listOf(integer) }, { bus_ids: [7, 8] });
    const { read, calls } = await open({ bookings, buses });
    expect((await read('/bookings/1?include=buses')).body.buses).toEqual([{ id: 7 }, { id: 8 }]);
    expect(calls()).toEqual(['bookings /bookings/1', 'buses /buses?id%3Ain=7,8']);
  });
});

describe('a URL', () => {
  it.each([
    ['declared', { 'Booking.back': { url: 'backFlightUrl', get: '/flights/{id}' } }, 'back'],
    ['found', {}, 'backFlight'],
  ])('that is %s is followed only to its one operation', async (_kind, relations, name) => {
    const bookings = sender({ backFlightUrl: text }, {});
    const { read, calls, services, url } = await open({ bookings, flights: flights() }, relations);
    const follow = async (backFlightUrl: string) => {
      bookings.answers = () => ({ backFlightUrl });
      const { body, failed } = await read(`/bookings/1?include=${name}`);
      return [body[name]?.id, failed, calls().slice(1)];
    };
    const own = services.flights.url;
    for (const good of ['/flights/2', '../flights/2', `${own}/flights/2?all=1#x`, `${url}/flights/2/`])
      expect(await follow(good), good).toEqual([2, undefined, ['flights /flights/2']]);
    const other = services.bookings.url;
    for (const bad of [
      '/admin/2',
      '/flights/../admin/2',
      '/flights/2/x',
      '/flights/%2e%2e%2fadmin',
      `${other}/flights/2`,
      `${other.slice(5)}/flights/2`,
      'mailto:a',
      '',
    ])
      expect(await follow(bad), bad).toEqual([undefined, 'flights=400', []]);
  });

  it("is read below its service's base path, and served below its prefix", async () => {
    const inner = await service(({ url }) =>
      url === '/api/openapi.json' ? flights().document : { name: url },
    );
    const outer = await serveMock(sender({ flightUrl: text }, { flightUrl: `${inner.url}/api/flights/2` }));
    const { url } = await startRoute({
      aggregation: { always: true, strategy: 'merge' },
      aggregate_endpoints: [
        { identifier: 'a', url: outer.url, openapi: 'auto' },
        { identifier: 'b', url: `${inner.url}/api`, openapi: 'auto', prefix: '/air' },
      ],
    });
    expect(await (await fetch(`${url}/bookings/1?include=flight`)).json()).toMatchObject({
      flight: { name: '/api/flights/2' },
    });
  });

  it.each([
    [{ endpoint: { join_only: true } }, {}],
    [{}, { excludes: ['/flights/**'] }],
  ])('or a reference is not found where clients are not served: %j %j', async (mock, route) => {
    const bookings = sender(
      { backFlightUrl: text, flight: object({ id: integer, href: text }) },
      { flight: { id: 2 } },
    );
    const { ask, calls } = await open({ bookings, flights: { ...flights(), ...mock } }, {}, route);
    expect((await ask('/bookings/1?include=backFlight')).status).toBe(400);
    await ask('/bookings/1?include=flight');
    expect(calls().filter((it) => it.startsWith('flights'))).toEqual([]);
  });
});

describe('a found relation', () => {
  it('fills in references and keeps what they hold, also where one fails', async () => {
    const reference = object({ id: integer, href: text, name: text }, { additionalProperties: false });
    const bookings = sender(
      { flights: listOf(reference) },
      {
        flights: [
          { id: 2, name: 'Then' },
          { id: 3, href: '/x' },
        ],
      },
    );
    const { read } = await open({
      bookings,
      flights: { ...flights(), answers: { '/flights/2': { id: 2, name: 'Now', gate: 'A' } } },
    });
    expect(await read('/bookings/1?include=flights&fields=flights.name,flights.gate,flights.href')).toEqual({
      body: { flights: [{ name: 'Then', gate: 'A' }, { href: '/x' }] },
      failed: 'flights=404',
    });
  });

  it('puts the thing in the place of a key that may be either', async () => {
    const paths = {
      '/items/posts/{id}': get(object({ data: ref('Post') })),
      '/items/people/{id}': get(object({ data: ref('Person') })),
    };
    const schemas = { Post: thing({ writer: { oneOf: [integer, ref('Person')] } }), Person: thing() };
    const { read } = await open({
      cms: serving(paths, (url) => ({ data: { ...lastOf(url), writer: 4 } }), schemas),
    });
    expect((await read('/items/posts/1')).body.data.writer).toBe(4);
    expect((await read('/items/posts/1?include=writer')).body.data.writer.name).toBe('/items/people/4');
  });

  it("follows JSON:API's relationships by their type, and back by a filter", async () => {
    const typed = (type: string, more = {}) => object({ type: { ...text, enum: [type] }, id: text, ...more });
    const post = (id: string, writer: string, type = 'people') => ({
      type: 'posts',
      id,
      relationships: { writer: { data: { type, id: writer } } },
    });
    const api = serving(
      {
        '/posts': get(object({ data: listOf(ref('Post')) }), query('filter[writer]', text)),
        '/people/{id}': get(object({ data: typed('people', { attributes: object({ name: text }) }) })),
      },
      ({ pathname }) => ({
        data: pathname === '/posts' ? [post('1', '9'), post('2', '8')] : { id: pathname.split('/')[2] },
      }),
      { Post: typed('posts', { relationships: object({ writer: object({ data: typed('people') }) }) }) },
    );
    const { read, ask } = await open({ api });
    expect((await read('/posts?include=writer')).body.data).toMatchObject([
      { writer: { id: '9' } },
      { writer: { id: '8' } },
    ]);
    expect(await read('/people/9?include=posts')).toEqual({
      body: { data: { id: '9', posts: { data: [post('1', '9')] } } },
      failed: 'api=502',
    });
    api.answers = () => ({ data: [post('1', '9', 'robots')] });
    const answer = await ask('/posts?include=writer');
    expect([answer.json().data[0].writer, answer.headers['x-aggregator-failed']]).toEqual([
      undefined,
      'api=424',
    ]);
  });

  it.each([
    [
      { took: integer, data: ref('Fleet') },
      { took: 3, data: { FleetSid: 'f', name: 'North' } },
    ],
    [
      { Fleets: listOf(ref('Fleet')), Warnings: listOf(thing()) },
      { Fleets: [{ FleetSid: 'f', name: 'North' }] },
    ],
  ])('takes the thing out of %j', async (envelope, sent) => {
    const Fleet = object({ FleetSid: text, name: text });
    const fleets = serving({ '/Fleets/{FleetSid}': get(object(envelope)) }, () => sent, { Fleet });
    const { read, ask } = await open({ bookings: sender({ fleet_sid: text }, { fleet_sid: 'f' }), fleets });
    expect((await read('/bookings/1?include=fleet')).body.fleet).toEqual({ FleetSid: 'f', name: 'North' });
    expect((await ask('/Fleets/f?include=fleet')).status).toBe(400);
  });

  it('drops the rows of other keys, whatever their type or case', async () => {
    const rows = [{ airportCode: 'osl' }, { airportCode: 'BKO' }, { airportCode: null }, {}];
    const gates = serving(
      { '/gates': get(listOf(object({ airportCode: {} })), query('airportCode', text)) },
      () => rows,
    );
    const { read } = await open({
      gates,
      airports: serving({ '/airports/{code}': get(object({ code: text })) }, () => ({ code: 'OSL' })),
    });
    expect(await read('/airports/OSL?include=gates')).toEqual({
      body: { code: 'OSL', gates: [rows[0]] },
      failed: 'gates=502',
    });
    gates.answers = () => [rows[0], {}];
    expect(await read('/airports/OSL?include=gates')).toEqual({
      body: { code: 'OSL', gates: [rows[0], {}] },
    });
  });

  it('is typed where its key comes from a base schema', async () => {
    const schemas = { Base: object({ flight: integer }), Booking: { allOf: [ref('Base'), thing()] } };
    const { read } = await open({
      bookings: serving({ '/bookings/{id}': get(ref('Booking')) }, () => ({ flight: 2 }), schemas),
      flights: flights(),
    });
    expect((await read('/bookings/1?include=flight')).body.flight.id).toBe(2);
  });
});

describe('a batch', () => {
  const bookings = () => sender({ flightIds: listOf(integer) }, { flightIds: [2, 3] });
  const listed = (paths: object) =>
    serving({ '/flights/{id}': get(ref('Flight')), ...paths }, () => [{ id: 3 }, { id: 2 }], {
      Flight: thing(),
    });

  it.each([
    [{ get: '/search?id[$in][]={keys}', repeat: true }, ['/search?id[$in][]=2&id[$in][]=3']],
    [{ get: '/search?ids={keys}', max: 1 }, ['/search?ids=2', '/search?ids=3']],
  ])('%j is given to a found relation', async (batch, urls) => {
    const { read, calls } = await open(
      { bookings: bookings(), flights: listed({ '/search': get(listOf(ref('Flight'))) }) },
      { 'Booking.flights': { batch } },
    );
    expect((await read('/bookings/1?include=flights')).body.flights).toEqual([{ id: 2 }, { id: 3 }]);
    expect(calls().slice(1)).toEqual(urls.map((it) => `flights ${it}`));
  });

  const marked = (parameter: object) =>
    get(listOf(ref('Flight')), {
      'x-batch': { parameter: 'ids' },
      parameters: [{ name: 'ids', in: 'path', schema: listOf(integer), ...parameter }],
    });
  it.each([
    ['/many', { in: 'query', schema: { anyOf: [text, { type: 'null' }] } }, ['/many?ids=2,3']],
    [
      '/many',
      { in: 'query', schema: { anyOf: [{ ...listOf(integer), maxItems: 1 }, { type: 'null' }] } },
      ['/many?ids=2', '/many?ids=3'],
    ],
    ['/many/{ids}', {}, ['/many/2,3']],
    ['/many/{ids}', { style: 'matrix' }, ['/many/;ids=2,3']],
    ['/many/{ids}', { style: 'matrix', explode: true }, ['/many/;ids=2;ids=3']],
    ['/many/{ids}', { style: 'label', explode: true }, ['/many/.2.3']],
  ])('at %s is spelled as %j says', async (path, parameter, urls) => {
    const { read, calls } = await open({
      bookings: bookings(),
      flights: listed({ [path]: marked(parameter) }),
    });
    await read('/bookings/1?include=flights');
    expect(calls().slice(1)).toEqual(urls.map((it) => `flights ${it}`));
  });

  it('of lists gives each sender its rows, unless its page is cut', async () => {
    const page = object(
      { data: listOf(thing({ trip: integer })), total: integer },
      { required: ['data', 'total'] },
    );
    const data = [
      { id: 1, trip: 2 },
      { id: 2, trip: 2 },
    ];
    const seats = serving({ '/seats': get(page) }, () => ({ data, total: 2 }));
    const mocks = {
      seats,
      flights: serving({ '/flights': get(listOf(ref('Flight'))) }, () => [{ id: 2 }, { id: 3 }], {
        Flight: thing(),
      }),
    };
    const { read, calls } = await open(mocks, {
      'Flight.seats': { get: '/seats?trip={id}', batch: { get: '/seats?trips={keys}' } },
    });
    expect((await read('/flights?include=seats')).body).toEqual([
      { id: 2, seats: { data } },
      { id: 3, seats: { data: [] } },
    ]);
    expect(calls()).toEqual(['seats /seats?trips=2,3', 'flights /flights']);
    seats.answers = () => ({ data, total: 9 });
    await read('/flights?include=seats');
    expect(calls()).toEqual([
      'seats /seats?trip=2',
      'seats /seats?trip=3',
      'seats /seats?trips=2,3',
      'flights /flights',
    ]);
  });
});

it('one of joins nests, and leaves the found relations in the document', async () => {
  const mocks = {
    bookings: sender({ seat: integer, flightId: integer }, { seat: 8, flightId: 2 }),
    flights: flights(),
    seats: serving({ '/places/{id}': get(thing({ flightId: integer })) }, () => ({ flightId: 3, extra: 1 })),
  };
  const joins = [
    { includes: ['/bookings/*'], from: 'seat', into: 'place', endpoint: 'seats', get: '/places/{key}' },
  ];
  const { read, document } = await open(mocks, {}, { aggregation: { joins } });
  expect((await read('/bookings/1?include=flight,place.flight')).body).toMatchObject({
    flight: { id: 2 },
    place: { flight: { id: 3 } },
  });
  expect((await read('/bookings/1?fields=place.extra')).body).toEqual({ place: { extra: 1 } });
  const { responses, parameters } = document.paths['/bookings/{id}'].get;
  const { properties } = responses[200].content['application/json'].schema;
  expect([properties.flight, properties.place.properties.flight]).toMatchObject([
    ref('Flight'),
    ref('Flight'),
  ]);
  expect(parameters.find(({ name }) => name === 'include').description).toContain('`place.flight`');
});

describe('a schema that another service has under the same name', () => {
  const shop = () =>
    serving({ '/activities/{id}': get(ref('Activity')) }, () => ({ title: 'Rafting' }), {
      Activity: object({ id: integer, title: text }),
    });
  const having = (names: string) =>
    object({
      id: integer,
      ...Object.fromEntries(
        names
          .split(' ')
          .filter(Boolean)
          .map((it) => [it, text]),
      ),
    });
  it.each([
    ['/search', '', 'Rafting'],
    ['/activities/search', 'score snippet', 'Rafting'],
    ['/users/ada/activities/feeds', 'verb created', undefined],
    ['/feed', 'verb created actor content branch', undefined],
  ])('at %s with an id and "%s" gains the title %s', async (path, names, title) => {
    const own = serving({ [path]: get(listOf(ref('Activity'))) }, () => [{ id: 1 }], {
      Activity: having(names),
    });
    expect((await (await open({ own, shop: shop() })).read(path)).body[0].title).toBe(title);
  });

  it('is not fetched by its id from an address that takes a name', async () => {
    const parameters = [{ name: 'username', in: 'path', required: true, schema: text }];
    const paths = {
      '/feed': get(object({ user: ref('User') })),
      '/users/{username}': get(ref('User'), { parameters }),
    };
    const { read, calls } = await open({
      forge: serving(paths, () => ({ user: { id: 5 } }), { User: thing() }),
    });
    await read('/feed');
    expect(calls()).toEqual(['forge /feed']);
  });
});

it('multi_segment lets a last parameter take slashes, and is named if it matches nothing', async () => {
  const files = serving({ '/branches/{name}': get(thing()), '/tags/{name}': get(thing()) }, () => ({}));
  const { ask, logText } = await open({
    files: { ...files, endpoint: { multi_segment: ['/branches/{name}', '/brunches/*'] } },
  });
  expect([(await ask('/branches/a/b')).status, (await ask('/tags/a/b')).status]).toEqual([200, 404]);
  await expect.poll(logText).toContain('multi_segment: /brunches/* matches no path');
});

it('an example that is only a $ref is read, or gets a warning', async () => {
  const schemas = {
    A: { example: { $ref: 'samples.json#/one' } },
    B: { example: { $ref: 'samples.json#/two' } },
  };
  const files = { '/api.json': documentOf({}, schemas), '/samples.json': { one: { id: 1 } } };
  const read = async ({ pathname }: URL) => Buffer.from(JSON.stringify(files[pathname]));
  expect(await assembleDocument('https://shop.example/api.json', read)).toMatchObject({
    document: { components: { schemas: { A: { example: { id: 1 } }, B: schemas.B } } },
    warnings: [expect.stringContaining('does not exist')],
  });
});

it.for([
  ['customer', ['filters by customer, which GET /orders does not declare']],
  ['buyer', []],
  ['name', []],
] as const)(
  'warns of a declared filter by %s only if nothing in the document names it',
  async ([name, expected]) => {
    const orders = serving({ '/orders': get(listOf(thing()), query('buyer')) }, () => []);
    const { read, logs } = await open(
      { bookings: sender({}, {}), orders },
      { 'Booking.orders': `/orders?${name}={id}` },
    );
    expect((await read('/bookings/1?include=orders')).body.orders).toEqual([]);
    expect([...new Set(JSON.stringify(logs()).match(/filters by [^.]*/g))]).toEqual(expected);
  },
);
