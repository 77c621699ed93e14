import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { send } from '../support/client.js';
import { freePort, service, startRoute } from '../support/servers.js';
import { aggregating } from './support.js';

const VARY = 'X-Aggregator-Mode, X-Aggregator-Targets, X-Aggregator-Strategy';

describe('the controls', () => {
  it('work as query parameters, which no service sees', async () => {
    const { url, services } = await aggregating({ a: 1, b: 2, c: 3 });
    const { text } = await send(
      `${url}/x?z=%E9&aggregator_mode=AGGREGATE&aggregator_targets=c,+a,c&y&aggregator_strategy=List`,
    );
    expect([text, services.a.calls[0].url, services.b.calls]).toEqual(['[1,3]', '/x?z=%E9&y', []]);
  });

  it('let the header win', async () => {
    const { url, ask } = await aggregating({ a: 1, b: 2 });
    expect(
      (
        await ask('keyed', {
          path: '/?aggregator_targets=a&aggregator_strategy=list',
          headers: { 'x-aggregator-targets': 'b' },
        })
      ).text,
    ).toBe('{"b":2}');
    const plain = await send(`${url}/?aggregator_mode=aggregate`, {
      headers: { 'x-aggregator-mode': 'off' },
    });
    expect([plain.text, plain.headers.vary]).toEqual(['plain', VARY]);
  });

  it('name an unknown target or strategy', async () => {
    const { ask } = await aggregating({ a: 1 });
    const target = await ask('keyed', { headers: { 'x-aggregator-targets': 'a, nope' } });
    expect([target.status, target.json().detail]).toEqual([400, 'Unknown target: nope. The targets are a.']);
    expect((await ask('constructor')).json().detail).toBe(
      'Unknown strategy: constructor. The strategies are keyed, merge, list.',
    );
  });

  it('leave other paths and methods to the plain proxy', async () => {
    const { ask } = await aggregating({ a: 1 }, { includes: ['/api/**'], excludes: ['/api/raw'] });
    const answers = [
      await ask('list', { path: '/api/x' }),
      await ask('list'),
      await ask('list', { path: '/api/raw' }),
      await ask('list', { path: '/api/x', method: 'POST' }),
    ];
    expect(answers.map(({ text, headers }) => [text, headers.vary])).toEqual([
      ['[1]', `${VARY}, Accept-Encoding`],
      ['plain', undefined],
      ['plain', undefined],
      ['plain', undefined],
    ]);
  });

  it('are not needed with `always`', async () => {
    const { url } = await aggregating(
      { a: 1, b: 2 },
      { upstream: undefined, aggregation: { always: true }, excludes: '/no' },
      { b: { join_only: true } },
    );
    expect((await send(url)).text).toBe('{"a":1}');
    const others = [
      await send(url, { method: 'HEAD' }),
      await send(url, { method: 'POST' }),
      await send(`${url}/no`),
    ];
    expect(others.map(({ status }) => status)).toEqual([200, 405, 404]);
  });

  it('never give a 500', async () => {
    const { url } = await aggregating({ a: 1, 'é b': 2 });
    const value = fc.oneof(
      fc.stringMatching(/^[ -~\x80-\xff]{0,20}$/),
      fc.constantFrom('aggregate', 'merge', 'a', ',', '__proto__'),
    );
    await fc.assert(
      fc.asyncProperty(
        value,
        value,
        fc.stringMatching(/^[!-"$-~]{0,12}$/),
        async (targets, strategy, query) => {
          const headers = {
            'x-aggregator-mode': 'aggregate',
            'x-aggregator-targets': targets,
            'x-aggregator-strategy': strategy,
          };
          expect([200, 400]).toContain(
            (await send(`${url}/?aggregator_targets=${query}`, { headers })).status,
          );
        },
      ),
    );
  });
});

describe('each endpoint', () => {
  it('gets the method, body and chosen headers, and no cookie', async () => {
    const route = { allowed_methods: ['POST'], aggregation: { forward_headers: ['X-Tenant'] } };
    const { ask, services } = await aggregating({ a: 1, b: 2 }, route, { b: { headers: { 'X-Key': 'k' } } });
    const headers = {
      cookie: 'a=1',
      'x-tenant': 't',
      'x-other': 'o',
      'accept-language': 'fr',
      'content-type': 'text/x',
      accept: 'text/html',
    };
    await ask('keyed', { method: 'POST', body: 'data', headers });
    const [call] = services.b.calls;
    expect([call.method, String(call.body), String(services.a.calls[0].body)]).toEqual([
      'POST',
      'data',
      'data',
    ]);
    expect(call.headers).toMatchObject({
      accept: 'application/json',
      'x-tenant': 't',
      'x-key': 'k',
      'accept-language': 'fr',
      'content-type': 'text/x',
      'x-forwarded-for': '127.0.0.1',
    });
    expect(Object.keys(call.headers).filter((name) => /cookie|other|aggregator/.test(name))).toEqual([]);
  });

  it("gets its URL's base path, query and credentials, and the trace context", async () => {
    const other = await service();
    const { ask } = await aggregating(
      { a: 1 },
      {},
      { a: { url: `http://me:pw@127.0.0.1:${other.port}/base?key=1` } },
    );
    const trace = { traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`, tracestate: 'k=v' };
    await ask('keyed', { path: '/x?y=2', headers: trace });
    expect(other.calls).toMatchObject([
      { url: '/base/x?y=2&key=1', headers: { authorization: `Basic ${btoa('me:pw')}`, ...trace } },
    ]);
  });

  it('gets its call before any other has answered', async () => {
    let arrived = 0;
    const whenAllHaveArrived = () => {
      arrived++;
      return vi.waitUntil(() => arrived === 3, 10_000);
    };
    const { ask } = await aggregating({
      a: whenAllHaveArrived,
      b: whenAllHaveArrived,
      c: whenAllHaveArrived,
    });
    expect((await ask('list')).json()).toEqual([true, true, true]);
  });

  it('gets its calls in turn at each URL of a list', async () => {
    const instances = [await service(), await service()];
    const { ask } = await aggregating({ a: 1 }, {}, { a: { url: instances.map(({ url }) => url) } });
    await ask();
    await ask();
    expect(instances.map(({ calls }) => calls.length)).toEqual([1, 1]);
  });

  it("is served by the upstream when it has the route's identifier", async () => {
    const upstream = await service(() => 'own');
    const { url } = await startRoute({
      upstream: upstream.url,
      aggregate_endpoints: [{ identifier: 'site', url: `http://127.0.0.1:${await freePort()}` }],
    });
    expect((await send(`${url}/?aggregator_mode=aggregate`)).text).toBe('{"site":"own"}');
  });

  it('is followed to a redirect within its origin only', async () => {
    const elsewhere = await service();
    const to = (location) => (seen, response) =>
      seen.url === '/moved' ? 1 : response.writeHead(302, { location }).end();
    const { ask } = await aggregating({
      near: to('/moved'),
      far: to(`${elsewhere.url}/moved`),
      round: to('/again'),
    });
    const error = { error: 'The service redirects to another origin, or too often.' };
    expect([(await ask()).json(), elsewhere.calls]).toEqual([{ near: 1, far: error, round: error }, []]);
  });

  it('is not called with a body past max_body', async () => {
    const { ask, services } = await aggregating(
      { a: 1 },
      { allowed_methods: 'POST', aggregation: { max_body: 10 } },
    );
    const sized = await ask('keyed', { method: 'POST', body: 'x'.repeat(11) });
    const chunked = await ask('keyed', {
      method: 'POST',
      body: 'x'.repeat(11),
      headers: { 'transfer-encoding': 'chunked' },
    });
    expect([sized.status, chunked.status, services.a.calls]).toEqual([413, 413, []]);
  });
});

describe('the answer', () => {
  it('says that it is complete, times each endpoint, and is compressed on request', async () => {
    const long = 'x'.repeat(1000);
    const { ask } = await aggregating({ a: long, 'é b': 2 });
    const { headers, bytes } = await ask('list', { headers: { 'accept-encoding': 'gzip' } });
    expect(headers).toMatchObject({
      'x-aggregator-complete': 'true',
      'content-encoding': 'gzip',
      'content-type': 'application/json',
    });
    expect(headers['server-timing']).toMatch(/^a;dur=[\d.]+, %C3%A9%20b;dur=[\d.]+$/);
    expect(JSON.parse(String(gunzipSync(bytes)))).toEqual([long, 2]);
  });
});
