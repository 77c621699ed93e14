import { expect, it } from 'vitest';
import { airline, BOOKING_PARAMETERS, BOOKINGS } from '../federation/airline.js';
import { query, serveMock } from '../federation/support.js';
import { send } from '../support/client.js';
import { startRoute } from '../support/servers.js';
import { withContract } from './support.js';

it("a contract holds for a joined list's parameters and for a write's include", async () => {
  const { flights, bookings, people } = airline();
  const endpoint = async (identifier: string, mock) => ({
    identifier,
    url: (await serveMock(mock)).url,
    openapi: '/openapi.json',
  });
  const route = await withContract({
    aggregate_endpoints: [await endpoint('flights', flights), await endpoint('bookings', bookings)],
  });
  bookings.document = airline([...BOOKING_PARAMETERS, query('id')]).bookings.document;
  bookings.answers = ({ search }) => (search === '' ? BOOKINGS[0] : { total: 0, data: [] });
  route.aggregate_endpoints.push(await endpoint('people', people));
  const { url } = await startRoute(route);

  const list = (filter: string) =>
    send(`${url}/flights/1?include=bookings&fields=bookings.id&bookings.${filter}`);
  expect([(await list('status=paid')).status, (await list('id=1')).status]).toEqual([200, 400]);
  // Nothing is joined here, so the service's own bytes reach the contract's filter.
  flights.answers = () => ({ number: 'MG0' });
  expect((await send(`${url}/flights/0?include=bookings`)).json()).toEqual({ number: 'MG0' });
  const write = (name: string) => send(`${url}/bookings?aggregator_include=${name}`, { method: 'POST' });
  expect((await write('flight')).json().flight.number).toBe('MG0');
  expect((await write('passenger')).status).toBe(400);
});
