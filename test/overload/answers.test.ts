import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { processMemory, shareMemoryAmong } from '../../src/overload/request-memory.js';
import { aggregating, never, status } from '../aggregate/support.js';
import { open, send } from '../support/client.js';
import { freePort, service, startGateway, startRoute } from '../support/servers.js';

const MB = 2 ** 20;
const text = (bytes: number) => `"€${'x'.repeat(bytes)}"`;
const LARGE = text(MB);
const SHED = { status: 503, headers: { 'retry-after': '1' } };

// With so many processes, each gets the least budget there is: 16 MB.
beforeEach(() => shareMemoryAmong(Infinity));
afterEach(() => void vi.useRealTimers());

const isWholeAgain = () => expect.poll(() => processMemory().used).toBe(0);

/** Takes all the memory that large requests share, until it is closed. */
function hog() {
  const account = processMemory().open();
  account.take(processMemory().size);
  account.keepOnly(Infinity);
  return account;
}

describe('while the budget is taken', () => {
  const WAYS = {
    'with a length': () => LARGE,
    'in chunks': (_seen, response) => response.write(LARGE) || response.end(),
    'on a connection that closes': (_seen, response) => response.setHeader('connection', 'close') && LARGE,
    compressed: (_seen, response) => response.setHeader('content-encoding', 'gzip') && gzipSync(LARGE),
  };

  it.each(Object.entries(WAYS))('a part sent %s waits, and then comes whole', async (_way, answer) => {
    const { ask } = await aggregating({ a: answer, b: 1 });
    const held = hog();
    const asked = ask();
    await expect.poll(() => processMemory().waiting).toBe(1);
    held.close();
    expect((await asked).text === `{"a":${LARGE},"b":1}`).toBe(true);
    await isWholeAgain();
  });

  it('a large request gets 503 at its deadline, a small one is served, and the service is not blamed', async () => {
    const sized = await service(({ url }) => (url === '/large' ? LARGE : 1));
    const admin = `127.0.0.1:${await freePort()}`;
    const { url } = await startRoute(
      {
        aggregate_endpoints: [{ identifier: 'a', url: sized.url }],
        aggregation: { always: true, timeout: '4s' },
      },
      { admin_listen: admin },
    );
    const held = hog();
    const large = Promise.all(Array.from({ length: 12 }, () => send(`${url}/large`)));
    await expect.poll(() => processMemory().waiting, { timeout: 4000 }).toBe(12);
    expect((await send(`${url}/small`)).text).toBe('{"a":1}');
    expect(await large).toMatchObject(Array(12).fill(SHED));
    held.close();
    await isWholeAgain();
    expect((await send(`http://${admin}/metrics`)).text.split('\n')).toEqual(
      expect.arrayContaining([
        'meldgate_shed_requests_total{route="site",reason="memory"} 12',
        'meldgate_endpoint_instances_up{route="site",endpoint="a"} 1',
        'meldgate_memory_budget_used_bytes 0',
      ]),
    );
  });

  it('an upload waits too', async () => {
    const { ask, services } = await aggregating({ a: 1 }, { allowed_methods: ['POST'] });
    const held = hog();
    const asked = ask('keyed', { method: 'POST', body: LARGE } as never);
    await expect.poll(() => processMemory().waiting).toBe(1);
    held.close();
    expect([(await asked).text, services.a.calls[0].body.length]).toEqual([
      '{"a":1}',
      Buffer.byteLength(LARGE),
    ]);
  });

  it('a JSON-RPC answer gets 503', async () => {
    const rpc = await service(() => `{"jsonrpc":"2.0","id":1,"result":${LARGE}}`);
    const { url } = await startRoute({
      timeout: '500ms',
      jsonrpc: { fallback: rpc.url },
    });
    const body = '{"jsonrpc":"2.0","id":1,"method":"big"}';
    const ask = () => send(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
    const held = hog();
    expect(await ask()).toMatchObject(SHED);
    held.close();
    await isWholeAgain();
  });
});

describe('the memory goes back', () => {
  it.each(['keyed', 'list', 'merge'])('after many %s answers at once', async (strategy) => {
    const { ask } = await aggregating({ a: `[${LARGE}]`, b: `[1,${LARGE}]` });
    const { text: whole } = await ask(strategy);
    const answers = await Promise.all(Array.from({ length: 6 }, () => ask(strategy)));
    expect(answers.filter((it) => it.text !== whole && it.status !== 503).length).toBe(0);
    expect(whole.length > 2 * MB && answers.some((it) => it.text === whole)).toBe(true);
    await isWholeAgain();
  });

  it.each([
    ['fails', status(500, LARGE), 502],
    ['breaks off', (_seen, response) => response.write(LARGE, () => response.destroy()), 502],
    ['hangs', never, 502],
  ])('after a service %s', async (_what, b, expected) => {
    const { ask } = await aggregating(
      { a: LARGE, b },
      { aggregation: { timeout: '500ms', on_failure: 'fail' } },
    );
    expect((await ask()).status).toBe(expected);
    await isWholeAgain();
  });

  it('when the client leaves', async () => {
    const { ask } = await aggregating({ a: LARGE, b: never });
    const leaving = new AbortController();
    const asked = ask('keyed', { signal: leaving.signal } as never).catch(() => {});
    await expect.poll(() => processMemory().used).toBeGreaterThan(MB);
    leaving.abort();
    await asked;
    await isWholeAgain();
  });

  it('after middleware has read the answer, which is text', async () => {
    const { ask, gateway } = await aggregating({ a: LARGE });
    gateway.use(async (ctx, next) => {
      await next();
      ctx.body = typeof ctx.body;
    });
    expect((await ask()).text).toBe('string');
    await isWholeAgain();
  });
});

it('charges a stalled reader for the answer alone, and cuts it off only when others need the memory', async () => {
  shareMemoryAmong(1);
  const body = text(24 * MB);
  const { url } = await aggregating({ a: body });
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const response = await open(`${url}/x?aggregator_mode=aggregate`);
  response.on('error', () => {});
  vi.advanceTimersByTime(30_000);
  await new Promise((resolve) => setTimeout(resolve, 100));
  expect(processMemory().used).toBe(Buffer.byteLength(`{"a":${body}}`));

  const needy = processMemory().open();
  onTestFinished(() => needy.close());
  needy.deadline = Infinity;
  const granted = needy.reserve(processMemory().size);
  vi.advanceTimersByTime(1500);
  await granted;
  await expect(buffer(response)).rejects.toThrow('aborted');
});

it('says in the log and in a metric that a slow client was cut off', async () => {
  shareMemoryAmong(1);
  const site = await service(({ url }) => (url === '/large' ? text(24 * MB) : LARGE));
  const admin = `127.0.0.1:${await freePort()}`;
  const { url, logs } = await startRoute(
    { aggregate_endpoints: [{ identifier: 'a', url: site.url }], aggregation: { always: true } },
    { admin_listen: admin },
  );
  await send(`${url}/whole`);
  (await open(`${url}/large`)).on('error', () => {});

  const needy = processMemory().open();
  onTestFinished(() => needy.close());
  needy.deadline = performance.now() + 60_000;
  await needy.reserve(processMemory().size);
  const reasons = () => logs().flatMap((line) => (line.msg === 'request' ? [[line.path, line.cut_off]] : []));
  await expect.poll(reasons).toEqual([
    ['/whole', undefined],
    ['/large', 'the client read too slowly while memory was short'],
  ]);
  expect((await send(`http://${admin}/metrics`)).text).toContain(
    'meldgate_cut_off_clients_total{route="site"} 1',
  );
});

it('answers a 95 KB join at once while 13 slow clients hold 11 MB each of a 256 MB heap', async () => {
  vi.stubEnv('NODE_OPTIONS', '--max-old-space-size=256');
  shareMemoryAmong(1);
  vi.unstubAllEnvs();
  for (let client = 0; client < 13; client++) {
    const download = processMemory().open();
    download.take(11 * MB);
    download.keepOnly(11 * MB);
  }
  const large = processMemory().open();
  onTestFinished(() => large.close());
  large.deadline = Infinity;
  large.reserve(100 * MB)!.catch(() => {});

  const rows = Array.from({ length: 1200 }, (_, id) => ({ id, title: 'x'.repeat(48), open: true }));
  const site = await service(({ url }) => (url === '/index' ? { keys: ['a'] } : { rows }));
  const { url } = await startRoute({
    aggregate_endpoints: [
      { identifier: 'index', url: site.url },
      { identifier: 'things', url: site.url, join_only: true },
    ],
    aggregation: {
      always: true,
      strategy: 'merge',
      joins: [{ from: 'keys', into: 'things', endpoint: 'things', get: '/{key}' }],
    },
  });
  const answers = await Promise.all(Array.from({ length: 20 }, () => send(`${url}/index`)));
  expect(answers.map(({ json }) => json().things?.[0].rows.length)).toEqual(Array(20).fill(1200));
  expect([answers[0].text.length > 95_000, processMemory().waiting]).toEqual([true, 1]);
});

describe('join_concurrency', () => {
  async function joining(limit: number, timeout = '30s') {
    const seen = { now: 0, most: 0, order: [] as string[] };
    const gate = { opened: Promise.resolve() as Promise<unknown> };
    const index = await service(({ url }) => {
      const [, name, count] = url.split('/');
      return { keys: Array.from({ length: Number(count) }, (_, key) => `${name}${key}`) };
    });
    const things = await service(async ({ url }) => {
      seen.most = Math.max(seen.most, ++seen.now);
      seen.order.push(url);
      await gate.opened;
      await new Promise((resolve) => setTimeout(resolve, 2));
      seen.now--;
      return { url };
    });
    const { url } = await startGateway({
      routes: [
        {
          name: 'site',
          aggregate_endpoints: [
            { identifier: 'index', url: index.url },
            { identifier: 'things', url: things.url, join_only: true, join_concurrency: limit },
          ],
          aggregation: {
            always: true,
            strategy: 'merge',
            timeout,
            joins: [{ from: 'keys', into: 'things', endpoint: 'things', get: '/{key}' }],
          },
        },
      ],
    });
    return { url, seen, gate, index, things };
  }

  it('bounds calls and connections across requests, and all answers are complete', async () => {
    const { url, seen, things } = await joining(4);
    const answers = await Promise.all(['a', 'b', 'c', 'd', 'e'].map((name) => send(`${url}/${name}/30`)));
    expect(
      answers.map(({ headers, json }) => [headers['x-aggregator-complete'], json().things.length]),
    ).toEqual(Array(5).fill(['true', 30]));
    expect([seen.most, things.sockets.size]).toEqual([4, 4]);
  });

  it('lets a late request with few joins go ahead of an early one with many', async () => {
    const { url, seen } = await joining(1);
    const many = send(`${url}/many/150`);
    await expect.poll(() => seen.order.length, { interval: 1 }).toBeGreaterThan(0);
    await send(`${url}/few/3`);
    expect(seen.order.length).toBeLessThan(100);
    expect((await many).headers['x-aggregator-complete']).toBe('true');
  });

  it('gives up waiting at the deadline, and loses no slot', async () => {
    const { url, gate } = await joining(1, '1s');
    gate.opened = never();
    expect((await send(`${url}/a/5`)).headers['x-aggregator-failed']).toBe('things=504');
    gate.opened = Promise.resolve();
    expect((await send(`${url}/b/2`)).headers['x-aggregator-complete']).toBe('true');
  });
});
