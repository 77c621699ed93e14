import jayson from 'jayson/promise/index.js';
import { describe, expect, it, vi } from 'vitest';
import { freePort, service, startGateway, startRoute } from '../support/servers.js';
import { call, jaysonService, labelled, post, request } from './services.js';

function owning(name: string, { url }: { url: string }) {
  return { url, names: [name] };
}

describe('a jayson client and jayson servers', () => {
  async function start() {
    const math = await jaysonService({
      'Math.Add': ([a, b]) => a + b,
      'Math.Fail': () => Promise.reject({ code: 42, message: 'No.', data: { why: 'asked to' } }),
    });
    const text = await jaysonService({ 'Text.Upper': ({ word }) => word.toUpperCase() });
    const { port } = await startRoute({ path: '/rpc', jsonrpc: { services: [math.url, text.url] } });
    return { math, text, client: jayson.Client.http({ host: '127.0.0.1', port, path: '/rpc' }) };
  }

  it('reaches each owner, and gets its errors', async () => {
    const { client } = await start();
    expect(await client.request('Math.Add', [1, 2], 'a')).toEqual({ jsonrpc: '2.0', result: 3, id: 'a' });
    expect((await client.request('Text.Upper', { word: 'é' })).result).toBe('É');
    expect((await client.request('Math.Fail', [])).error).toEqual({
      code: 42,
      message: 'No.',
      data: { why: 'asked to' },
    });
    expect((await client.request('Nobody.Home', [])).error.code).toBe(-32_601);
  });

  it('gets a batch back in order, without its notifications', async () => {
    const { client, math, text } = await start();
    const responses = await client.request([
      client.request('Text.Upper', { word: 'a' }, 1, false),
      { jsonrpc: '2.0', method: 'Math.Add', params: [0, 0] },
      client.request('Math.Add', [2, 2], 2, false),
    ]);
    expect(responses.map(({ id, result }) => [id, result])).toEqual([
      [1, 'A'],
      [2, 4],
    ]);
    expect([math.calls.length, text.calls.length]).toEqual([2, 1]);
  });

  it('answers a call whose id is null', async () => {
    const math = await jaysonService({ 'Math.One': () => 1 });
    const { url } = await startRoute({ jsonrpc: { services: [math.url] } });
    expect((await post(url, request('Math.One', [], null))).json()).toEqual({
      jsonrpc: '2.0',
      result: 1,
      id: null,
    });
  });
});

describe('forwarding', () => {
  it('sends the calls of a batch singly and at the same time', async () => {
    const waiting: (() => void)[] = [];
    const gate = await service(async ({ body }) => {
      await new Promise<void>(
        (resolve) => waiting.push(resolve) === 3 && waiting.toReversed().forEach((go) => go()),
      );
      return { result: JSON.parse(String(body)).params[0] };
    });
    const { url } = await startRoute({ jsonrpc: { services: [owning('A', gate), owning('B', gate)] } });
    const answer = await post(url, [request('A.x', [1], 7), request('B.x', [2], 7), request('A.x', [3], 7)]);
    expect(answer.json().map(({ result }) => result)).toEqual([1, 2, 3]);
  });

  it.each(['9007199254740993', '1.10', '1e3', '-0', '"1"'])('keeps %s as it was written', async (value) => {
    const echo = await service(() => `{"jsonrpc":"2.0","result":[${value}],"id":0}`);
    const { url } = await startRoute({ jsonrpc: { fallback: echo.url } });
    const sent = `{"jsonrpc":"2.0","method":"m","params":{"__proto__":${value}},"id":${value}}`;
    expect((await post(url, sent)).text).toBe(`{"jsonrpc":"2.0","result":[${value}],"id":${value}}`);
    expect(String(echo.calls[0].body)).toBe(sent);
  });

  it('answers notifications with 204, whatever becomes of them', async () => {
    const owner = await labelled('a');
    const { url } = await startRoute({ jsonrpc: { services: [owning('A', owner)] } });
    const notes = ['A.x', 'Nobody.x'].map((method) => ({ jsonrpc: '2.0', method }));
    for (const message of [notes[0], notes[1], notes])
      expect(await post(url, message)).toMatchObject({ status: 204, text: '' });
    expect(owner.calls.map(({ body }) => JSON.parse(String(body)))).toEqual([notes[0], notes[0]]);
  });

  it('goes by all before the last dot, else to the fallback', async () => {
    const [owner, rest] = [await labelled('owner'), await labelled('fallback')];
    const { url } = await startRoute({
      jsonrpc: { services: [{ url: `${owner.url}/v1/rpc?key=k`, names: ['shop.Cart'] }], fallback: rest.url },
    });
    expect((await call(url, 'shop.Cart.Add')).result).toBe('owner');
    for (const method of ['shop.Add', 'shop.Cart', 'ping', ''])
      expect((await call(url, method)).result).toBe('fallback');
    expect(owner.calls.map((seen) => seen.url)).toEqual(['/v1/rpc?key=k']);
  });

  it.each([
    [500, { error: { code: 3, message: 'm' } }, { error: { code: 3, message: 'm' } }],
    [200, { result: 1, error: null }, { result: 1 }],
    [200, { result: null }, { result: null }],
    [400, { result: null, error: 'old' }, { error: { code: -32_000, message: 'old' } }],
    [
      502,
      '<h1>db.internal</h1>',
      {
        error: {
          code: -32_000,
          message: 'The service answered 502 without a JSON-RPC response.',
          data: { status: 502 },
        },
      },
    ],
  ])('reads the answer %i %j', async (status, body, expected) => {
    const odd = await service((_seen, response) => ((response.statusCode = status), body));
    const { url } = await startRoute({ jsonrpc: { fallback: odd.url } });
    expect(await call(url, 'm')).toEqual({ jsonrpc: '2.0', id: 1, ...expected });
  });

  it('fails only the calls of a service that is down, slow or too wordy, and names no secret', async () => {
    const down = await freePort();
    const { url, logText } = await startRoute({
      timeout: '1s',
      aggregation: { max_body: 100 },
      jsonrpc: {
        services: [
          owning('Down', { url: `http://me:hunter2@127.0.0.1:${down}/hunter2` }),
          owning('Slow', await service(() => new Promise(() => {}))),
          owning('Wordy', await labelled('x'.repeat(200))),
          owning('Fine', await labelled('fine')),
        ],
      },
    });
    const answer = await post(
      url,
      ['Down.x', 'Slow.x', 'Wordy.x', 'Fine.x'].map((method) => request(method)),
    );
    expect(answer.json().map(({ result, error }) => result ?? error.data.status)).toEqual([
      502,
      504,
      502,
      'fine',
    ]);
    expect(answer.text).not.toContain('127.0.0.1');
    expect(logText()).toContain('jsonrpc-1');
    expect(logText()).not.toContain('hunter2');
  });

  it('ends its calls when the client goes away', async () => {
    const silent = await service(() => new Promise(() => {}));
    const { url } = await startRoute({ jsonrpc: { fallback: silent.url } });
    const client = new AbortController();
    const headers = { 'content-type': 'application/json' };
    const sent = fetch(url, {
      method: 'POST',
      headers,
      body: JSON.stringify(request('m')),
      signal: client.signal,
    });
    await vi.waitFor(() => expect(silent.calls).toHaveLength(1), 10_000);
    const [socket] = silent.sockets;
    client.abort();
    await expect(sent).rejects.toThrow('abort');
    await vi.waitFor(() => expect(socket.destroyed).toBe(true), 10_000);
  });
});

describe('discovery', () => {
  const listing = (...names: string[]) => ({ result: { services: names.map((name) => ({ name })) } });
  const isDiscovery = ({ body }) => String(body).includes('RPC.GetServices');

  it('finds a service that was down at start-up', async () => {
    const port = await freePort();
    const { url } = await startRoute({ jsonrpc: { services: [`http://127.0.0.1:${port}`] } });
    expect((await call(url, 'Late.Come')).error.code).toBe(-32_601);
    await jaysonService({ 'Late.Come': () => 'here' }, port);
    await vi.waitFor(async () => expect((await call(url, 'Late.Come')).result).toBe('here'), 15_000);
  });

  it('follows changes, and keeps the last good list', async () => {
    let listed: unknown = listing('Old');
    const changing = await service((seen) => (isDiscovery(seen) ? listed : { result: 'ok' }));
    const { url, logText } = await startRoute({
      aggregation: { openapi_refresh: '20ms' },
      jsonrpc: { services: [changing.url] },
    });
    expect((await call(url, 'Old.x')).result).toBe('ok');
    expect(JSON.parse(String(changing.calls[0].body))).toMatchObject({
      method: 'RPC.GetServices',
      params: {},
    });
    listed = listing('New');
    await vi.waitFor(async () => expect((await call(url, 'Old.x')).error.code).toBe(-32_601), 10_000);
    listed = { result: 'nonsense' };
    await vi.waitFor(() => expect(logText()).toContain('Discovery failed'), 10_000);
    expect((await call(url, 'New.x')).result).toBe('ok');
  });

  it('prefers configured names, then config order, and says so', async () => {
    const claiming = (label: string) =>
      service((seen) => (isDiscovery(seen) ? listing('A', 'B') : { result: label }));
    const services = [
      (await claiming('first')).url,
      (await claiming('second')).url,
      owning('B', await labelled('named')),
    ];
    const { url, logText } = await startRoute({ jsonrpc: { services } });
    expect([(await call(url, 'A.x')).result, (await call(url, 'B.x')).result]).toEqual(['first', 'named']);
    await vi.waitFor(() => expect(logText()).toContain('A goes to jsonrpc-1, and not to jsonrpc-2.'));
  });

  it('is broken off when the gateway closes', async () => {
    const silent = await service(() => new Promise(() => {}));
    const { gateway } = await startRoute({ jsonrpc: { services: [silent.url] } });
    await vi.waitFor(() => expect(silent.calls).toHaveLength(1), 10_000);
    await gateway.close();
    await vi.waitFor(() => expect(silent.sockets.size).toBe(0), 10_000);
  });
});

describe('a JSON-RPC route', () => {
  it('takes null params for none', async () => {
    const math = await jaysonService({ 'Math.Pi': () => 3 });
    const { url } = await startRoute({ jsonrpc: { services: [math.url] } });
    expect(await call(url, 'Math.Pi', null)).toEqual({ jsonrpc: '2.0', result: 3, id: 1 });
  });

  it('takes a list of instances for each kind of service', async () => {
    const pair = async (name: string) => {
      const both = [
        await jaysonService({ [`${name}.Get`]: () => 1 }),
        await jaysonService({ [`${name}.Get`]: () => 2 }),
      ];
      return both.map(({ url }) => url);
    };
    const services = [await pair('Found'), { url: await pair('Named'), names: ['Named'] }];
    const { url } = await startRoute({ jsonrpc: { services, fallback: await pair('Other') } });
    for (const method of ['Found.Get', 'Named.Get', 'Other.Get']) {
      const results = new Set();
      await vi.waitFor(
        async () => expect(results.add((await call(url, method)).result)).toEqual(new Set([1, 2])),
        10_000,
      );
    }
  });

  it('keeps the names that it has found through a reload', async () => {
    let isBusy = false;
    const math = await service(({ body }) => {
      if (!body.includes('RPC.GetServices')) return { jsonrpc: '2.0', result: 3, id: 1 };
      return isBusy ? 'busy' : { jsonrpc: '2.0', result: { services: [{ name: 'Math' }] }, id: 1 };
    });
    const routes = [{ name: 'rpc', jsonrpc: { services: [math.url] } }];
    const { gateway, url } = await startGateway({ routes });
    expect((await call(url, 'Math.Pi')).result).toBe(3);
    isBusy = true;
    await gateway.reload({ server: { listen: '127.0.0.1:0' }, routes });
    expect((await call(url, 'Math.Pi')).result).toBe(3);
  });
});
