import {
  answering,
  documentOf,
  get,
  integer,
  json,
  listOf,
  object,
  query,
  ref,
  text,
  type Mock,
} from './support.js';

export const pageOf = (row) => object({ total: integer, data: listOf(row) }, { required: ['total', 'data'] });
const whole = (properties) => object(properties, { required: Object.keys(properties) });

export const FLIGHTS = [
  { id: 1, number: 'MG1', aircraftId: 7, gate: { name: 'A', floor: 1 } },
  { id: 2, number: 'MG2', aircraftId: 7, gate: { name: 'B', floor: 2 } },
];
export const AIRCRAFT = { id: 7, model: 'A320' };
export const BOOKINGS = Array.from({ length: 16 }, (_, at) => ({
  id: at + 1,
  flightId: (at % 2) + 1,
  passengerId: (at % 3) + 1,
  status: at % 4 < 2 ? 'paid' : 'open',
}));

export const BOOKING_PARAMETERS = [
  query('flightId', integer),
  query('status'),
  query('$limit', integer),
  query('$sort[id]', integer),
];

/** Four services whose documents name no relation. */
export function airline(parameters: object[] = BOOKING_PARAMETERS): Record<string, Mock> {
  const flights = get(pageOf(ref('Flight')), {
    parameters: [query('tag', listOf(text)), query('bookings.id')],
  });
  const post = { requestBody: json(object({ flightId: integer })), responses: { 201: json(ref('Booking')) } };
  return {
    flights: {
      document: documentOf(
        { '/flights': flights, '/flights/{id}': get(ref('Flight')) },
        {
          Flight: whole({ id: integer, number: text, aircraftId: integer, gate: ref('Gate') }),
          Gate: whole({ name: text, floor: integer }),
        },
      ),
      answers: ({ pathname }) =>
        pathname === '/flights' ? { total: 2, data: FLIGHTS } : FLIGHTS[Number(pathname.slice(9)) - 1],
    },
    fleet: {
      document: documentOf(
        { '/aircraft/{id}': get(ref('Aircraft')) },
        { Aircraft: whole({ id: integer, model: text }) },
      ),
      answers: { '/aircraft/7': AIRCRAFT },
    },
    bookings: {
      document: documentOf(
        {
          '/bookings': { get: answering(pageOf(ref('Booking')), { parameters }), post },
          '/bookings/{id}': get(ref('Booking')),
        },
        { Booking: whole({ id: integer, flightId: integer, passengerId: integer, status: text }) },
      ),
      answers: ({ searchParams: asked }) => {
        const fits = (row) =>
          ['flightId', 'status'].every((name) => !asked.has(name) || asked.get(name) === String(row[name]));
        const rows = BOOKINGS.filter(fits);
        if (asked.get('$sort[id]') === '-1') rows.reverse();
        return { total: rows.length, data: rows.slice(0, Number(asked.get('$limit') ?? 10)) };
      },
    },
    people: {
      document: documentOf(
        { '/passengers/{id}': get(ref('Passenger')) },
        { Passenger: whole({ id: integer, name: text }) },
      ),
      answers: ({ pathname }) => {
        const id = Number(pathname.slice(12));
        return id <= 3 ? { id, name: `P${id}` } : undefined;
      },
    },
  };
}
