import { execFile } from 'node:child_process';
import { request as httpRequest } from 'node:http';
import { promisify } from 'node:util';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { hashSync } from 'bcryptjs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { processMemory } from '../../src/overload/request-memory.js';
import { countArrivals, gate, PUBLIC, startCached } from '../cache/support.js';
import { documentOf, federate, get, listOf, object, text } from '../federation/support.js';
import { serveGraph } from '../graphql/merged/support.js';
import { startGraph, yoga } from '../graphql/services.js';
import { open, send } from '../support/client.js';
import { serve, service, SESSION_KEY, startGateway, startRoute } from '../support/servers.js';
import { basic } from '../support/tokens.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');
const MB = 2 ** 20;

async function held() {
  // Buffers are freed a little after the collection that finds them.
  for (let round = 0; round < 3; round++) {
    collect();
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  return { heap: getHeapStatistics().used_heap_size, buffers: process.memoryUsage().arrayBuffers };
}

it(
  'holds the same memory for each route with auth, however many there are',
  { timeout: 120_000 },
  async () => {
    async function bytesPerRoute(count: number) {
      const routes = Array.from({ length: count }, (_, index) => ({
        name: `a route with a rather long name, number ${index}`,
        path: `/r${index}`,
        upstream: 'http://127.0.0.1:1',
        auth: { basic_auth: [{ username: 'ada', password: 'a long password' }] },
      }));
      const before = await held();
      await startGateway({ logging: { level: 'error' }, routes });
      return ((await held()).heap - before.heap) / count;
    }
    await bytesPerRoute(1);
    const few = await bytesPerRoute(100);
    expect(await bytesPerRoute(700)).toBeLessThan(1.3 * few);
  },
);

it('frees the cache of a replaced config, though a stream keeps that config open', async () => {
  const site = await serve((request, response) => {
    if (request.url === '/events')
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':');
    else response.writeHead(200, PUBLIC).end(Buffer.alloc(MB));
  });
  const routes = [{ name: 'site', upstream: site.url, cache: {} }];
  const { url, gateway } = await startGateway({ routes });
  const events = await open(`${url}/events`);
  onTestFinished(() => void events.destroy());
  for (let file = 0; file < 30; file++) await send(`${url}/${file}`);
  const full = await held();
  await gateway.reload({ server: { listen: '127.0.0.1:0', session_key: SESSION_KEY }, routes });
  expect(full.buffers - (await held()).buffers).toBeGreaterThan(20 * MB);
});

it.for([
  ['POST', 'keeps no copy of', 0],
  ['PUT', 'charges the budget for', 20 * MB],
] as const)('a %s that waits on a slow service: %s its body', async ([method, , charged]) => {
  const slow = gate();
  let arrived = 0;
  const site = await serve((request, response) =>
    request.resume().on('end', () => void (arrived++, slow.passed.then(() => response.end()))),
  );
  const { url } = await startRoute({ upstream: site.url });
  const body = Buffer.alloc(MB);
  const [before, used] = [await held(), processMemory().used];
  const answers = Promise.all(Array.from({ length: 20 }, () => send(url, { method, body })));
  await expect.poll(() => arrived, { timeout: 20_000 }).toBe(20);
  expect(processMemory().used - used).toBe(charged);
  expect((await held()).buffers - before.buffers).toBeLessThan(1.5 * charged + 10 * MB);
  slow.open();
  await answers;
  await expect.poll(() => processMemory().used).toBe(used);
});

it.for([
  ['the first call fails', PUBLIC, [1], 2, 49],
  ['stale-if-error applies', { 'cache-control': 'public, max-age=60, stale-if-error=600' }, [2, 3, 4], 2, 50],
] as const)('equal reads make few calls when %s', async ([, headers, failing, expectedCalls, served]) => {
  const first = gate();
  const {
    get: read,
    calls,
    gateway,
  } = await startCached(headers, async (_seen, response) => {
    if (!failing.some((count) => count === calls.length)) return;
    await first.passed;
    response.writeHead(503, { 'cache-control': '' }).end();
  });
  if (failing[0] > 1) {
    await read();
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 90_000 });
    onTestFinished(() => void vi.useRealTimers());
  }
  const arrivals = countArrivals(gateway);
  const answers = Promise.all(Array.from({ length: 50 }, () => read()));
  await expect.poll(() => arrivals.count, { timeout: 20_000 }).toBe(50);
  first.open();
  expect((await answers).filter(({ status }) => status === 200)).toHaveLength(served);
  expect(calls).toHaveLength(expectedCalls);
});

it('charges the body of a JSON-RPC or GraphQL request while it is still arriving', async () => {
  const { url } = await startRoute({ jsonrpc: { fallback: (await service()).url } });
  const used = processMemory().used;
  const upload = httpRequest(url, { method: 'POST', headers: { 'content-type': 'application/json' } });
  upload.on('error', () => {}).write(' '.repeat(MB / 2));
  await expect.poll(() => processMemory().used - used, { timeout: 20_000 }).toBe(MB / 2);
  upload.destroy();
  await expect.poll(() => processMemory().used).toBe(used);
});

it('charges a parsed GraphQL query while its service is asked', async () => {
  let charged = 0;
  const before = () => (charged = processMemory().used);
  const { post } = await startGraph([await yoga('type Query { sum(of: [Int]): Int }', {}, { before })]);
  const used = processMemory().used;
  expect((await post({ query: `{ sum(of: [${'10 '.repeat(5000)}]) }` })).status).toBe(200);
  expect(charged - used).toBeGreaterThan(MB);
});

it('charges a GraphQL result that aliases make far longer than what it is made from', async () => {
  const rows = Array.from({ length: 100 }, () => ({ title: 'x'.repeat(1000) }));
  const document = documentOf({ '/rows': get(listOf(object({ title: text }))) });
  const { post } = await serveGraph({ shop: { document, answers: () => rows } });
  const aliases = Array.from({ length: 40 }, (_, at) => `a${at}: title`).join();
  let most = 0;
  const watch = setInterval(() => (most = Math.max(most, processMemory().used)));
  onTestFinished(() => clearInterval(watch));
  expect((await post(`{ rows { ${aliases} } }`)).text.length).toBeGreaterThan(4e6);
  expect(most).toBeGreaterThan(3e6);
});

it('makes no copy of a long OpenAPI document for each client', async () => {
  const document = documentOf({ '/rows': get(object({ title: { ...text, description: 'x'.repeat(MB) } })) });
  const { ask } = await federate({ shop: { document } }, { path: '/api' });
  const { text: whole } = await ask('/api/_gateway/openapi.json');
  const concat = vi.spyOn(Buffer, 'concat');
  onTestFinished(() => concat.mockRestore());
  const { headers } = await ask('/api/_gateway/openapi.json', { method: 'HEAD' });
  expect([Number(headers['content-length']), JSON.parse(whole).servers[0].url]).toEqual([
    whole.length,
    '/api',
  ]);
  expect(concat.mock.results.filter(({ value }) => value.length > MB)).toEqual([]);
  const packed = await ask('/api/_gateway/openapi.json', { headers: { 'accept-encoding': 'gzip' } });
  expect(packed.headers['content-encoding']).toBe('gzip');
});

it('keeps its thread from one password check to the next', async () => {
  const users = ['ada', 'bob', 'cy', 'di'].map((username) => ({ username, password: hashSync(username, 4) }));
  const { url } = await startRoute({ upstream: (await service()).url, auth: { basic_auth: users } });
  let started = 0;
  const count = () => started++;
  process.on('worker', count);
  onTestFinished(() => void process.off('worker', count));
  for (const { username } of users)
    expect((await send(url, { headers: basic(username, username) })).status).toBe(200);
  expect(started).toBe(1);
});

it(
  'does no work in a reload that grows with the square of the number of routes',
  { timeout: 120_000 },
  async () => {
    const { stdout } = await promisify(execFile)(process.execPath, ['test/overload/count-reload.js']);
    const { counted, quadratic } = JSON.parse(stdout);
    expect([counted > 1000, quadratic]).toEqual([true, []]);
  },
);
