import { gzipSync } from 'node:zlib';
import { describe, expect, it, vi } from 'vitest';
import { parseConfig } from '../../src/config/parse.js';
import {
  answering,
  documentOf,
  federate,
  get,
  json,
  listOf,
  object,
  ref,
  text,
  type Mock,
} from '../federation/support.js';
import { send } from '../support/client.js';
import { freePort, service, startRoute } from '../support/servers.js';
import { basic, createIssuer } from '../support/tokens.js';

const issuer = createIssuer('https://staff.test');
const ADA = { id: '1', name: 'Ada', email: 'ada@private.test', passportNumber: 'P-PRIVATE' };
const PUBLIC_ADA = { id: '1', name: 'Ada' };
const FIELDS = { 'Passenger.passportNumber': 'nobody', 'Passenger.email': { scopes: ['support'] } };
const query = (name: string, schema: object = text) => ({ name, in: 'query', schema });
const person = { id: text, name: text, email: text, emailVerified: text, passportNumber: text };

function airline() {
  const filter = query('filter', ref('Passenger.Filter'));
  return {
    passengers: {
      document: documentOf(
        {
          '/passengers': {
            ...get(listOf(ref('PassengerWithRelations')), { parameters: [query('passportNumber'), filter] }),
            post: answering(ref('Passenger'), { requestBody: json(ref('NewPassenger')) }),
          },
          '/passengers/count': get(object({ count: text })),
          '/passengers/{id}': { ...get(ref('Passenger')), patch: { responses: { 200: {} } } },
          '/passengers/by-passport/{passportNumber}': get(ref('Passenger')),
        },
        {
          Passenger: object(person, { required: ['id', 'passportNumber'], example: ADA }),
          PassengerWithRelations: object({ ...person, employer: ref('Company') }),
          NewPassenger: object({ name: text, passportNumber: text }),
          'Passenger.Filter': object({ fields: listOf({ ...text, enum: ['name', 'passportNumber'] }) }),
          Company: object({ id: text, email: text }),
        },
      ),
      answers: (url) =>
        url.pathname === '/passengers' ? [{ ...ADA, employer: { id: 'c', email: 'c@public.test' } }] : ADA,
    },
    bookings: {
      document: documentOf(
        { '/bookings/{id}': get(ref('Booking')), '/newsletters': get(listOf(object({ email: text }))) },
        { Booking: object({ id: text, passengerId: text }) },
      ),
      answers: (url) => (url.pathname === '/newsletters' ? [] : { id: 'b', passengerId: '1' }),
    },
  } as Record<string, Mock>;
}

const publish = (mocks = airline(), aggregation = {}, route = {}) =>
  federate(mocks, {
    auth: { jwt_checks: [issuer.check], includes: [], excludes: ['/_gateway/**'] },
    aggregation: { private_fields: FIELDS, ...aggregation },
    ...route,
  });
const support = async () => ({ headers: await issuer.bearer({ sub: 's', scope: 'support' }) });

describe('private fields', () => {
  it('are removed from reads, writes and joins, for the callers that lack the scope', async () => {
    const { ask, logText } = await publish();
    expect((await ask('/passengers/1')).json()).toEqual(PUBLIC_ADA);
    expect((await ask('/passengers/1', { method: 'PATCH' })).json()).toEqual(PUBLIC_ADA);
    expect((await ask('/passengers', { method: 'POST' })).text).not.toMatch(/private/i);
    expect((await ask('/bookings/b?include=passenger')).json().passenger).toEqual(PUBLIC_ADA);
    expect((await ask('/passengers')).json()).toEqual([
      { ...PUBLIC_ADA, employer: { id: 'c', email: 'c@public.test' } },
    ]);
    const seen = await ask('/bookings/b?include=passenger', await support());
    expect(seen.json().passenger).toEqual({ ...PUBLIC_ADA, email: ADA.email });
    expect(logText()).not.toMatch(/P-PRIVATE|ada@private/);
  });

  it('are not shown to a token that has the name of a listed reader', async () => {
    const auth = {
      basic_auth: [{ username: 'ada', password: 'a long password' }],
      jwt_checks: [{ ...issuer.check, username_claim: 'sub' }],
    };
    const fields = { 'Passenger.email': { allow: { usernames: ['ada', 'bob'] } } };
    const { ask } = await publish(airline(), { private_fields: fields }, { auth });
    const emailFor = async (headers) => (await ask('/passengers/1', { headers })).json().email;
    expect(await emailFor(basic('ada', 'a long password'))).toBe(ADA.email);
    expect(await emailFor(await issuer.bearer({ sub: 'bob' }))).toBe(ADA.email);
    expect(await emailFor(await issuer.bearer({ sub: 'ada' }))).toBeUndefined();
  });

  it("are removed from what a write's response is joined with", async () => {
    const mocks = airline();
    (mocks.bookings.document as { paths: object }).paths['/bookings'] = { post: answering(ref('Booking')) };
    const { ask } = await publish(mocks);
    const answer = await ask('/bookings?aggregator_include=passenger', { method: 'POST' });
    expect(answer.json().passenger).toEqual(PUBLIC_ADA);
  });

  it("never fill a composite's placeholder", async () => {
    const parts = { who: '/passengers/{id}', visa: '/bookings/{who.passportNumber}' };
    const { ask, calls } = await publish(airline(), { composites: [{ path: '/trips/{id}', parts }] });
    expect((await ask('/trips/1')).json()).toEqual({ who: PUBLIC_ADA, visa: null });
    expect(calls()).toEqual(['passengers /passengers/1']);
  });

  it('fail a part whose filter they would fill, which would else list everything', async () => {
    const parts = {
      who: '/passengers/{id}',
      letters: '/newsletters?to={who.email}',
      visas: '/newsletters?holder={who.passportNumber}',
      optional: '/newsletters?lang={who.emailVerified}',
    };
    const { ask, calls } = await publish(airline(), { composites: [{ path: '/trips/{id}', parts }] });
    const answer = await ask('/trips/1');
    expect(answer.json()).toEqual({ who: PUBLIC_ADA, letters: null, visas: null, optional: [] });
    expect(answer.headers['x-aggregator-failed']).toBe('letters=424, visas=424');
    expect(calls()).toEqual(['passengers /passengers/1', 'bookings /newsletters']);
    expect((await ask('/trips/1', await support())).json()).toMatchObject({ letters: [], visas: null });
  });

  it('for nobody are in no document, and a warning names their namesakes', async () => {
    const { ask } = await publish();
    for (const path of ['openapi.json', 'openapi/passengers.json']) {
      const { text: document, status } = await ask(`/_gateway/${path}`);
      expect(status).toBe(200);
      expect(document).toContain('"email"');
      expect(document).not.toMatch(/passportNumber|P-PRIVATE|X-Aggregator-Targets/);
    }
    expect((await ask('/passengers/by-passport/P1')).status).toBe(404);
    expect((await ask('/_gateway/status')).text).toContain(
      'does not cover the email in /newsletters and Company',
    );
  });

  it('stay in a schema that only shares their base', async () => {
    const schemas = {
      Person: object({ id: text, email: text }),
      Passenger: { allOf: [ref('Person'), object({ seat: text })] },
      Pilot: { allOf: [ref('Person'), object({ rank: text })] },
    };
    const paths = { '/passengers/{id}': get(ref('Passenger')), '/pilots/{id}': get(ref('Pilot')) };
    const crew = { document: documentOf(paths, schemas), answers: () => ({ id: '1', email: 'e' }) };
    const { ask } = await publish({ crew }, { private_fields: { 'Passenger.email': 'nobody' } });
    expect((await ask('/passengers/1')).json()).toEqual({ id: '1' });
    expect((await ask('/pilots/1')).json()).toEqual({ id: '1', email: 'e' });
    const published = (await ask('/_gateway/openapi.json')).json().components.schemas;
    expect(JSON.stringify(published.Passenger)).not.toMatch(/email|Person/);
    expect(published.Person.properties).toHaveProperty('email');
  });

  it('may not be filtered or sorted by', async () => {
    const { ask, calls } = await publish();
    const refused = [
      '/passengers?passportNumber=P1',
      '/passengers?passport_number__startswith=P',
      '/passengers?sort=-email',
      '/passengers?order=EMAIL+DESC',
      '/passengers?emailContains=a',
      '/passengers?filter%5Bwhere%5D%5Bemail%5D=a',
      `/passengers?filter=${encodeURIComponent('{"where":{"\\u0065mail":"a"}}')}`,
      '/passengers/count?where[email]=a',
      '/bookings/b?passenger__email=a',
      '/bookings/b?passportNumber=P1',
    ];
    for (const path of refused) expect([path, (await ask(path)).status]).toEqual([path, 400]);
    expect(calls()).toEqual([]);
    const passed = [
      '/passengers?name=email',
      '/passengers?q=ada@email.com',
      '/passengers?emailVerified=yes',
      '/newsletters?email=a',
      '/passengers/1?fields=email',
    ];
    for (const path of passed) expect([path, (await ask(path)).status]).toEqual([path, 200]);
    expect((await ask('/passengers?sort=email', await support())).status).toBe(200);
  });

  it('are no key for a join or a part, in either direction', async () => {
    const clinic = {
      document: documentOf(
        {
          '/doctors/{id}': get(ref('Doctor')),
          '/patients': get(listOf(ref('Patient')), { parameters: [query('doctorId')] }),
          '/patients/{id}': get(ref('Patient')),
        },
        { Doctor: object({ id: text }), Patient: object({ id: text, doctorId: text }) },
      ),
      answers: {
        '/doctors/d': { id: 'd' },
        '/patients/p': { id: 'p', doctorId: 'd' },
        '/patients?doctorId=d': [{ id: 'p', doctorId: 'd' }],
      },
    };
    const { ask, calls } = await publish(
      { clinic },
      {
        private_fields: { 'Patient.doctorId': { scopes: ['support'] } },
        composites: [{ path: '/wards/{id}', parts: { patients: '/patients?doctorId={id}' } }],
      },
    );
    expect((await ask('/patients/p?include=doctor')).json()).toEqual({ id: 'p' });
    expect((await ask('/doctors/d?include=patients')).json()).toEqual({ id: 'd' });
    expect((await ask('/wards/d')).text).not.toContain('"p"');
    expect(calls()).toEqual(['clinic /doctors/d', 'clinic /patients/p']);
    expect((await ask('/doctors/d?include=patients', await support())).json().patients).toHaveLength(1);
  });

  it('close the route when an entry stops matching, and open it again', async () => {
    const mocks = airline();
    const { ask, logs } = await publish(mocks, { openapi_refresh: '50ms' });
    const { document } = mocks.passengers;
    expect((await ask('/bookings/b')).status).toBe(200);
    mocks.passengers.document = JSON.parse(JSON.stringify(document).replaceAll('Passenger', 'Traveller'));
    await vi.waitFor(async () => expect((await ask('/bookings/b')).status).toBe(503), 10_000);
    for (const path of ['/passengers/1', '/_gateway/openapi.json'])
      expect((await ask(path)).status).toBe(503);
    expect(logs().map(({ msg }) => msg)).toContainEqual(
      expect.stringContaining('Passenger.email matches nothing'),
    );
    expect((await ask('/_gateway/status')).text).toContain('Passenger.email matches nothing');
    mocks.passengers.document = document;
    await vi.waitFor(async () => expect((await ask('/bookings/b')).status).toBe(200), 10_000);
  });

  it("are removed by name while their service's document is missing", async () => {
    const mocks = airline();
    mocks.passengers.endpoint = { url: `http://127.0.0.1:${await freePort()}` };
    mocks.bookings.answers = () => [{ email: ADA.email }];
    const { ask } = await publish(mocks);
    expect((await ask('/newsletters')).json()).toEqual([{}]);
  });
});

describe('a response with private fields', () => {
  async function answeredWith(status: number, headers: object, body: string | Buffer, options = {}) {
    const { url, calls } = await service((seen, response) =>
      seen.url === '/openapi.json'
        ? airline().passengers.document
        : response.writeHead(status, { ...headers }).end(body),
    );
    const gateway = await startRoute({
      auth: { jwt_checks: [issuer.check], includes: [] },
      aggregate_endpoints: [{ identifier: 'passengers', url, openapi: '/openapi.json' }],
      aggregation: { private_fields: FIELDS },
    });
    return { answer: await send(`${gateway.url}/passengers/1`, options), calls };
  }
  const JSON_TYPE = { 'content-type': 'application/json' };
  const whole = JSON.stringify(ADA);

  it.for([
    ['XML', 200, { 'content-type': 'application/xml' }, `<p>${ADA.passportNumber}</p>`],
    ['broken JSON', 200, JSON_TYPE, whole.slice(0, -1)],
    ['a range', 206, JSON_TYPE, '"P-PRIVATE"'],
    ['an unknown coding', 200, { ...JSON_TYPE, 'content-encoding': 'odd' }, whole],
  ] as const)('gets 502 as %s', async ([, status, headers, body]) => {
    const { answer, calls } = await answeredWith(status, headers, body, { headers: { range: 'bytes=50-' } });
    expect(answer.status).toBe(502);
    expect(answer.text).not.toContain('P-PRIVATE');
    expect(calls.at(-1)!.headers.range).toBeUndefined();
  });

  it.for([
    ['gzip', 200, { ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync(whole)],
    ['mislabelled JSON', 200, { 'content-type': 'text/html' }, whole],
    ['UTF-16', 200, { 'content-type': 'application/json; charset=utf-16le' }, Buffer.from(whole, 'utf16le')],
    ['an escaped name', 200, JSON_TYPE, whole.replace('passport', '\\u0070assport')],
    ['an error that quotes the record', 409, JSON_TYPE, whole],
  ] as const)('is filtered as %s', async ([, status, headers, body]) => {
    const { answer } = await answeredWith(status, headers, body);
    expect([answer.status, answer.json()]).toEqual([status, PUBLIC_ADA]);
  });

  it("keeps long numbers, loses the service's ETag, and is private", async () => {
    const sharing = {
      'cache-control': 'public, max-age=60',
      'cdn-cache-control': 'max-age=60',
      etag: '"hash"',
    };
    const { answer } = await answeredWith(
      200,
      { ...JSON_TYPE, ...sharing },
      '{"id":9007199254740993,"email":"e"}',
    );
    expect(answer.text).toBe('{"id":9007199254740993}');
    expect(answer.headers['cache-control']).toBe('private, max-age=60');
    expect(answer.headers.vary).toContain('Authorization');
    expect([answer.headers.etag, answer.headers['cdn-cache-control']]).toEqual([undefined, undefined]);
  });
});

describe('a published route', () => {
  it('serves its declared operations by merge, and nothing else', async () => {
    const mocks = { ...airline(), legacy: { answers: () => ADA } };
    const upstream = await service(() => ADA);
    const composites = [{ path: '/raw', parts: { one: { endpoint: 'legacy', get: '/anything' } } }];
    const route = { upstream: upstream.url, excludes: ['/newsletters'] };
    const { ask, calls } = await publish(mocks, { composites }, route);
    for (const path of ['/undeclared', '/newsletters']) expect((await ask(path)).status).toBe(404);
    for (const control of ['mode=plain', 'strategy=keyed', 'strategy=list', 'targets=passengers'])
      expect((await ask(`/passengers/1?aggregator_${control}`)).status).toBe(400);
    const override = { method: 'POST', headers: { 'x-http-method-override': 'DELETE' } };
    expect((await ask('/passengers', override)).status).toBe(400);
    expect((await ask('/raw')).json()).toEqual({ one: null });
    expect([calls(), upstream.calls]).toEqual([[], []]);
    expect((await ask('/passengers/1', { method: 'HEAD' })).status).toBe(200);
    expect((await ask('/passengers/1?aggregator_mode=aggregate&aggregator_strategy=merge')).status).toBe(200);
  });

  it.for([
    [{ private_fields: null }, 'is empty'],
    [{ private_fields: { 'Passenger.email': null } }, 'is empty'],
    [{ private_fields: { 'Passenger.email': {} } }, 'must be nobody, or have scopes or allow'],
    [{ private_fields: { 'Passenger.email': 'everybody' } }, 'nobody'],
    [{ private_fields: { email: 'nobody' } }, 'such as Passenger.email'],
    [{ private_fields: FIELDS }, 'the route has no auth'],
    [{ private_fields: {}, strategy: 'keyed' }, 'is always merge'],
  ] as const)('refuses the config %j', ([aggregation, message]) => {
    const endpoints = [{ identifier: 'a', url: 'http://127.0.0.1:1', openapi: '/openapi.json' }];
    expect(() =>
      parseConfig({ routes: [{ name: 'api', aggregate_endpoints: endpoints, aggregation }] }),
    ).toThrow(message);
  });
});
