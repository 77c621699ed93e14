import type { ServerResponse } from 'node:http';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { acceptorOf } from '../openapi/support/validate.js';
import { send } from '../support/client.js';
import { service, startRoute } from '../support/servers.js';
import { airline } from './airline.js';
import { federate, integer, json, object, serveMock } from './support.js';

const BOOKING = { id: 17, flightId: 1, passengerId: 2, status: 'open' };
const HEADERS = {
  'content-type': 'application/json',
  location: '/bookings/17',
  etag: '"1"',
  'set-cookie': 'a=1',
};
const created =
  (body: string | Buffer, headers = {}) =>
  (response: ServerResponse) =>
    response.writeHead(201, { ...HEADERS, ...headers }).end(body);

async function booking(write: (response: ServerResponse) => unknown, aggregation = {}, mocks = airline()) {
  const bookings = await service(({ method }, response) =>
    method === 'GET' ? mocks.bookings.document : write(response),
  );
  const people = await serveMock(mocks.people);
  const { url } = await startRoute({
    aggregation: { always: true, strategy: 'merge', ...aggregation },
    aggregate_endpoints: [
      { identifier: 'bookings', url: bookings.url, openapi: '/openapi.json' },
      { identifier: 'people', url: people.url, openapi: '/openapi.json', required: true },
    ],
  });
  const post = (search = 'aggregator_include=passenger') =>
    send(`${url}/bookings?${search}`, { method: 'POST', body: '{"flightId":1}' });
  const writes = () => bookings.calls.filter(({ method }) => method === 'POST').map((it) => it.url);
  return { url, post, writes };
}

describe("a write's response", () => {
  it.each([
    ['plain', created(JSON.stringify(BOOKING))],
    ['compressed', created(gzipSync(JSON.stringify(BOOKING)), { 'content-encoding': 'gzip' })],
  ])('is joined by aggregator_include, and keeps its status and headers: %s', async (_how, write) => {
    const { url, post, writes } = await booking(write);
    const answer = await post('include=own&aggregator_include=passenger');
    expect([answer.status, answer.json()]).toEqual([201, { ...BOOKING, passenger: { id: 2, name: 'P2' } }]);
    expect(answer.headers).toMatchObject({
      location: '/bookings/17',
      'set-cookie': ['a=1'],
      'x-aggregator-complete': 'true',
    });
    expect([answer.headers.etag, writes()]).toEqual([undefined, ['/bookings?include=own']]);

    const document = (await send(`${url}/_gateway/openapi.json`)).json();
    const fits = acceptorOf(
      document,
      document.paths['/bookings'].post.responses[201].content['application/json'].schema,
    );
    expect([fits(answer.json()), fits({ ...BOOKING, passenger: 2 })]).toEqual([true, false]);
  });

  it('is left alone by plain include, and is never made for a wrong name', async () => {
    const { post, writes } = await booking(created(JSON.stringify(BOOKING)));
    expect((await post('aggregator_include=pasenger')).json().detail).toMatch(/choices are passenger/);
    expect((await post('include=passenger')).json()).toEqual(BOOKING);
    expect(writes()).toEqual(['/bookings?include=passenger']);
  });

  it('has the relations of the thing at its path, though its schema is another', async () => {
    const mocks = airline();
    const { paths } = mocks.bookings.document as { paths: object };
    paths['/bookings'].post.responses[201] = json(object({ id: integer, passengerId: integer }));
    const { url, post } = await booking(created('{"id":17,"passengerId":2}'), {}, mocks);
    const answer = await post('aggregator_include=passenger&aggregator_fields=passenger.name');
    expect(answer.json()).toEqual({ passenger: { name: 'P2' } });
    const { responses } = (await send(`${url}/_gateway/openapi.json`)).json().paths['/bookings'].post;
    expect(responses[201].content['application/json'].schema.properties).toHaveProperty('passenger');
  });

  const long = JSON.stringify({ ...BOOKING, status: 'x'.repeat(300_000) });
  it.each([
    ['the join fails', JSON.stringify({ ...BOOKING, passengerId: 9 }), {}, 'people=404'],
    ['it is not JSON', '{"id":', {}, 'bookings=502'],
    ['it is a page', '<p>Done', { 'content-type': 'text/html' }, 'bookings=502'],
    ['it is longer than max_body', long, {}, 'bookings=502'],
  ])('comes as it was sent, marked incomplete, when %s', async (_why, body, headers, failed) => {
    const { post, writes } = await booking(created(body, headers), { on_failure: 'fail', max_body: '100KB' });
    const answer = await post();
    expect([answer.status, answer.text === body, answer.headers.etag]).toEqual([201, true, '"1"']);
    expect([answer.headers['x-aggregator-failed'], writes().length]).toEqual([failed, 1]);
  });

  it('is not joined when the write fails or has no content', async () => {
    const statuses = [422, 204];
    const { post } = await booking((response) =>
      response.writeHead(statuses.shift()!, HEADERS).end(JSON.stringify(BOOKING)),
    );
    expect([await post(), await post()]).toMatchObject([
      { status: 422, text: JSON.stringify(BOOKING) },
      { status: 204, text: '' },
    ]);
  });

  it('keeps its status when several services took the write and a join fails', async () => {
    const { bookings, people } = airline();
    const answers = { 'POST /bookings': { ...BOOKING, passengerId: 9 } };
    const { ask } = await federate(
      { one: { ...bookings, answers }, two: { ...bookings, answers }, people },
      { allowed_methods: ['GET', 'POST'], aggregation: { on_failure: 'fail' } },
    );
    const { status, headers } = await ask('/bookings?aggregator_include=passenger', { method: 'POST' });
    expect([status, headers['x-aggregator-failed']]).toEqual([200, 'people=404']);
  });
});
