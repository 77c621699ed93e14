import fc from 'fast-check';
import { load } from 'js-yaml';
import { describe, expect, it } from 'vitest';
import { buildSchema } from '../../src/model/schema.js';
import { joinUrlFor, keysIn } from '../../src/model/templates.js';
import { mergeDocuments } from '../../src/openapi/merge.js';
import { runs } from '../support/seed.js';
import { documentOf, get, integer, listOf, object, ref, text } from './support.js';

const thing = (more = {}) => object({ id: integer, name: text, ...more });
const query = (name: string, schema: object = text, rest = {}) => ({
  parameters: [{ name, in: 'query', schema, ...rest }],
});
const inPath = (name: string, schema: object) => ({
  parameters: [{ name, in: 'path', required: true, schema }],
});

function find(documents: object[], relations = {}) {
  const api = mergeDocuments(documents.map((document, at) => ({ identifier: `s${at}`, document })));
  const { entries, unlinked, warnings } = buildSchema(api, {
    relations,
    joins: [],
    prefixes: new Map(),
  }).relations;
  return {
    found: entries.map((it) => `${it.thing}.${it.name} ${it.call.slice(4)}`),
    entries,
    unlinked,
    warnings,
  };
}

/** A trip with these properties, beside a service with these paths. */
const trip = (properties: object, paths: object, schemas = {}) => [
  documentOf({ '/trips/{id}': get(thing(properties)) }, schemas),
  documentOf(paths),
];
const airports = { '/airports/{iataCode}': get(object({ iataCode: text, name: text })) };
const described = (description: string) => ({ ...integer, description });
const listBy = (filter: string) => get(listOf(thing()), query(filter, integer));
const flights = { '/flights/{id}': get(thing()) };

describe('a key', () => {
  it.each([
    [{ fleet_sid: text }, { '/Fleets/{Sid}': get(object({ sid: text })) }, 'fleet /Fleets/{key}'],
    [{ originAirportCode: text }, airports, 'originAirport /airports/{key}'],
    [{ airport_iata_code: text }, airports, 'airport /airports/{key}'],
    [{ bus_id: integer }, { '/buses/{id}.json': get(thing()) }, 'bus /buses/{key}.json'],
    [{ bus_id: integer }, { '/buses/{id}.{format}': get(thing()) }, 'bus /buses/{key}.json'],
    [
      { team_id: integer, queue_id: integer },
      { '/teams/{team}/queues/{id}': get(thing()) },
      'queue /teams/{team_id}/queues/{queue_id}',
    ],
    [{ flight: object({ id: integer, href: text }) }, flights, 'flight /flights/{key}'],
    [{ returnFlightUrl: text }, flights, 'returnFlight /flights/{key}'],
    [
      { _links: object({ self: object({ href: text }), flight: object({ href: text }) }) },
      flights,
      'flight /flights/{key}',
    ],
    [
      { flight: { ...text, format: 'uuid' } },
      { '/flights/{id}': get(object({ id: text })) },
      'flight /flights/{key}',
    ],
    [
      { flight: { ...text, description: 'The ID of the flight' } },
      { '/flights/{id}': get(object({ id: text })) },
      'flight /flights/{key}',
    ],
    [
      { flight_uuid: text },
      { '/flights/{id}': get(object({ id: { ...text, format: 'uuid' } })) },
      'flight /flights/{key}',
    ],
    [{ leg_id: described('The unique ID of the flight that it takes.') }, flights, 'leg /flights/{key}'],
    [{ best: described('Flight ID') }, flights, 'best /flights/{key}'],
    [{ parent_id: described('ID of the parent trip') }, {}, 'parent /trips/{key}'],
    [{ bus_id: integer }, { '/buses': listBy('id') }, 'bus /buses?id={key}'],
    [{ bus_id: integer }, { '/buses': listBy('id:in') }, 'bus /buses?id%3Ain={key}'],
    [{ bus_id: integer }, { '/buses': listBy('bus_ids') }, 'bus /buses?bus_ids={key}'],
  ])('%j is linked', (properties, paths, relation) => {
    expect(find(trip(properties, paths)).found).toEqual([`trip.${relation}`]);
  });

  const named = (things: string) => ({ [`/${things}/{id}`]: get(object({ id: text, name: text })) });
  it.each([
    [{ version: text }, named('versions'), 'it is text'],
    [{ comment: text }, named('comments'), 'it is text'],
    [{ company: { ...text, description: 'Its name' } }, named('companies'), 'it is text'],
    [{ version: integer }, { '/versions/{id}': get(thing()) }, 'a measure'],
    [{ external_flight_id: integer }, flights, 'another system'],
    [
      { flight_id: { ...integer, description: "The caller's external flight number" } },
      flights,
      'another system',
    ],
    [{ flightNumber: text }, flights, 'goes by id, not by number'],
    [{ destinationCode: text }, airports, 'does not say which thing'],
    [{ sku: text }, { '/products/{sku}': get(thing({ sku: text })) }, 'does not say which thing'],
    [{ queue_id: integer }, { '/teams/{team}/queues/{id}': get(thing()) }, 'needs a key that it lacks'],
    [{ pilot_sid: text }, flights, 'no service has'],
    [{ created_by: integer }, flights, 'no service has'],
    [{ pilot: object({ id: text, href: text }) }, flights, 'no service has'],
    [{ flight: object({ id: integer, name: text }) }, flights, 'a record of its own'],
    [{ carrier_flight_id: described('The ID assigned by the carrier') }, flights, 'another system'],
    [{ carrier_flight_id: described('A carrier-specific number') }, flights, 'another system'],
    [{ leg_id: described('The ID of the flight in the timetable') }, flights, 'no service has'],
    [{ leg_id: described('The ID of the flight or bus') }, flights, 'no service has'],
    [{ old_id: described('The ID of the trip') }, flights, 'no service has'],
    [{ leg_id: described('The ID of the flight'), leg_type: text }, flights, 'one of several things'],
    [{ bus_id: integer }, { '/buses': listBy('name') }, 'no service has'],
    [{ bus_id: integer }, { '/buses': listBy('id:not_in') }, 'no service has'],
    [{ stop_id: integer }, { '/buses': listBy('id'), '/buses/stops': listBy('id') }, 'no service has'],
  ])('%j is only listed', (properties, paths, reason) => {
    expect(find(trip(properties, paths))).toMatchObject({
      found: [],
      unlinked: [{ key: Object.keys(properties)[0], reason: expect.stringContaining(reason) }],
    });
  });

  it.each([
    [{ version: text }, named('versions')],
    [{ flightNumber: text }, flights],
    [{ destinationCode: text }, airports],
    [{ flight: object({ id: integer, name: text }) }, flights],
    [{ flightUrl: text }, { ...flights, '/v2/flights/{id}': get(thing()) }],
    [
      {},
      {
        '/legs': get(listOf(thing()), query('trip_id', integer)),
        '/v2/legs': get(listOf(thing()), query('trip_id', integer)),
      },
    ],
  ])('%j is linked by the line that is offered for it', (properties, paths) => {
    const documents = trip(properties, paths);
    const before = find(documents);
    expect([before.found, before.unlinked.length]).toEqual([[], 1]);
    const { relations } = load(before.unlinked[0].config) as { relations: object };
    expect(find(documents, relations)).toMatchObject({
      found: [expect.stringMatching(/^trip\./)],
      warnings: [],
    });
  });

  it("is not linked to another service's things if the sender has such things under another key", () => {
    const forge = documentOf({
      '/api/users/{username}': get(thing(), inPath('username', text)),
      '/api/times': get(listOf(thing({ user_id: integer })), query('user_id', integer)),
    });
    expect(find([forge, documentOf({ '/users/{id}': get(thing()) })])).toMatchObject({
      found: [],
      unlinked: [
        { key: 'user_id', reason: expect.stringContaining('its own service has /api/users/{username}') },
      ],
    });
  });

  it.each(['/east-votes/{id}', '/east/{voteId}.json', '/EastVotes/{voteId}'])(
    "is no reference if it is the thing's own at %s",
    (path) => {
      const vote = object({ VoteId: integer, Title: text });
      const east = documentOf(
        { [path]: get(ref('EastVote')), '/latest': get(listOf(vote)) },
        { EastVote: vote },
      );
      expect(find([east, documentOf({ '/Votes/{voteId}': get(object({ VoteId: integer })) })]).found).toEqual(
        [],
      );
    },
  );

  it('is linked by the name of its type', () => {
    expect(find(trip({ best: ref('FlightId') }, flights, { FlightId: integer })).found).toEqual([
      'trip.best /flights/{key}',
    ]);
  });

  it.each([
    ['status_id', '/travel-statuses/{status_id}', thing(), true],
    ['vehicle_id', '/cars/{id}', ref('Vehicle'), true],
    ['user_id', '/carts/{user_id}', thing(), false],
  ])('%s may name %s by its parameter or schema, within one service', (key, path, schema, isLinked) => {
    const [trips, others] = [{ '/trips/{id}': get(thing({ [key]: integer })) }, { [path]: get(schema) }];
    const schemas = { Vehicle: thing() };
    expect(find([documentOf({ ...trips, ...others }, schemas)]).found).toHaveLength(Number(isLinked));
    expect(find([documentOf(trips), documentOf(others, schemas)]).found).toEqual([]);
  });

  it("is only listed if it has the sender's own name, and just its end fits", () => {
    const paths = { '/staff/{staff_id}/leave/{id}': get(thing()), '/summary': get(ref('SickLeaveSummary')) };
    const SickLeaveSummary = object({ staff_id: integer, sick_leave_id: integer, next_leave_id: integer });
    expect(find([documentOf(paths, { SickLeaveSummary })]).found).toEqual([
      'SickLeaveSummary.next_leave /staff/{staff_id}/leave/{next_leave_id}',
    ]);
  });

  it('takes a tenant from the URL at any depth, but not the key of a thing', () => {
    const paths = {
      '/shops/{shop}/trips/{id}': get(thing({ legs: listOf(thing({ bus_id: integer })) })),
      '/shops/{shop}/buses/{id}': get(thing()),
    };
    const relation = 'trip.legs.bus /shops/{path.shop}/buses/{bus_id}';
    expect(find([documentOf(paths)]).found).toEqual([relation]);
    expect(find([documentOf({ ...paths, '/shops/{shop}': get(thing()) })]).found).toEqual([]);
    expect(find([documentOf({ ...paths, '/news': get(thing()) })]).found).toEqual([]);
  });

  it('is only listed if a service under the same base path has such things too', () => {
    const calls = documentOf({ '/office/calls/{id}': get(thing({ user_id: integer })) });
    const [near, far] = ['/office/teams/{team}/users/{id}', '/users/{id}'].map((path) =>
      documentOf({ [path]: get(thing()) }),
    );
    expect(find([calls, far]).found).toEqual(['call.user /users/{key}']);
    expect(find([calls, near, far])).toMatchObject({
      found: [],
      unlinked: [{ reason: expect.stringContaining('shares its base path') }],
    });
  });

  it('is not a URL that leads to a file of the thing', () => {
    expect(find(trip({ downloadFlightUrl: text }, flights)).found).toEqual([]);
  });

  it('never takes the name that a first rule gave', () => {
    const documents = trip(
      { flightUrl: text, flight_sid: text, flight_id: integer },
      { ...flights, '/v1/Flights/{Sid}.json': get(object({ sid: text })) },
    );
    expect(find(documents).entries).toMatchObject([{ name: 'flight', reason: 'flight_id names its id' }]);
  });
});

describe('a list', () => {
  const rows = listOf(thing({ tripId: integer }));
  const where = object({ where: object({ tripId: integer }), limit: integer });
  it.each([
    [query('filter[where][tripId]', integer), 'filter%5Bwhere%5D%5BtripId%5D={key}'],
    [query('tripId.equals', integer), 'tripId.equals={key}'],
    [query('filter', where, { style: 'deepObject' }), 'filter%5Bwhere%5D%5BtripId%5D={key}'],
    [
      query('filter', object({ tripId: object({ _eq: integer }) }), { style: 'deepObject' }),
      'filter%5BtripId%5D%5B_eq%5D={key}',
    ],
    [query('anything', object({ tripId: integer })), 'tripId={key}'],
    [
      { parameters: [{ name: 'filter', in: 'query', content: { 'application/json': { schema: where } } }] },
      'filter={"where":{"tripId":{key}}}',
    ],
  ])('with %j leads back', (parameters, search) => {
    expect(find(trip({}, { '/legs': get(rows, parameters) })).found).toContain(`trip.legs /legs?${search}`);
  });

  it.each([
    query('filter', { type: 'object' }, { style: 'deepObject' }),
    query('filter', object({ where: { type: 'object' } }), { style: 'deepObject' }),
    query('sort', object({ tripId: integer }), { style: 'deepObject' }),
    query('filter[tripId][ne]', integer),
    query('excludedTripId', integer),
  ])('with %j does not', (parameters) => {
    expect(find(trip({}, { '/legs': get(rows, parameters) })).found).toEqual(['/legs.trip /trips/{key}']);
  });

  it('gets a longer name where a property has its own', () => {
    expect(find(trip({ stops: integer }, { '/trips/{id}/stops': get(listOf(thing())) }))).toMatchObject({
      found: ['trip.stopsList /trips/{key}/stops'],
      unlinked: [],
    });
  });

  it('leads back to a thing that only a list serves, also by a filter that takes several keys', () => {
    const paths = { '/trips': listBy('id'), '/legs': get(rows, query('tripId__in', listOf(integer))) };
    expect(find([documentOf(paths)]).found).toContain('/trips.legs /legs?tripId__in={key}');
  });

  it('may be a single object, if that can be replaced', () => {
    const read = get(object({ isGiven: { type: 'boolean' } }));
    const paths = { '/trips/{id}/consent': { ...read, put: read.get }, '/trips/{id}/renew': read };
    expect(find(trip({}, paths)).found).toEqual(['trip.consent /trips/{key}/consent']);
  });

  it('is not filtered by text that is merely named as the thing', () => {
    const legs = (held: object) => trip({}, { '/legs': get(listOf(thing({ trip: held })), query('trip')) });
    expect(find(legs(text)).found).toEqual([]);
    expect(find(legs({ ...text, format: 'uuid' })).found).toContain('trip.legs /legs?trip={key}');
  });

  it('may be a summary some segments below the address', () => {
    const paths = { '/trips/{id}/costs/totals': get(object({ fuel: integer })) };
    expect(find(trip({}, paths)).found).toEqual(['trip.costsTotals /trips/{key}/costs/totals']);
  });

  it('is not filtered by a key that counts only within its parent', () => {
    const paths = {
      '/venues/{venueId}/stages/{id}': get(thing()),
      '/shows': get(listOf(thing({ venueId: integer, stageId: integer })), query('stageId', integer)),
    };
    expect(find([documentOf(paths)]).found).toEqual(['/shows.stage /venues/{venueId}/stages/{stageId}']);
  });
});

it('a key comes back out of the URL that it was put into, also from JSON', () => {
  const key = fc.string({ minLength: 1, unit: 'grapheme' });
  const property = fc.property(key, key, (one, other) => {
    const template = '/teams/{key1}/queues/{key}.json';
    const url = joinUrlFor(template, [one], [other]);
    expect(url ? keysIn(template, url) : [one, other]).toEqual([one, other]);
    const { search } = joinUrlFor('/rows?filter={"a":"{key}","b":[{key1}]}', [one], [other])!;
    const { a, b, ...more } = JSON.parse(new URLSearchParams(search).get('filter')!);
    expect([a, b.map(String), more]).toEqual([one, [other], {}]);
  });
  fc.assert(property, runs(200));
});
