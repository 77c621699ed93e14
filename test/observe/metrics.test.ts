import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { status } from '../aggregate/support.js';
import { open, send } from '../support/client.js';
import { folderWith, launch } from '../support/command.js';
import { freePort, serve, service, startRoute } from '../support/servers.js';

/** An admin address, and the sum of the samples there whose line starts with some text. */
async function watching() {
  const admin = `127.0.0.1:${await freePort()}`;
  const metric = async (start: string) => {
    const lines = (await send(`http://${admin}/metrics`)).text
      .split('\n')
      .filter((it) => it.startsWith(start));
    return lines.length > 0
      ? lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0)
      : undefined;
  };
  return { admin, metric };
}

async function command(server: object) {
  const routes = [{ name: 'site', upstream: (await service()).url }];
  const cwd = folderWith({
    'config.yml': JSON.stringify({ server: { listen: '127.0.0.1:0', ...server }, routes }),
  });
  const running = launch([], { cwd });
  const [, url] = await running.printed(/INFO +listening url=(\S+)/);
  return { ...running, url, cwd };
}

it("counts retries and incomplete answers, and has Node's standard metrics", async () => {
  const { admin, metric } = await watching();
  let calls = 0;
  const flaky = await service((_seen, response) => (calls++ === 0 ? response.destroy() : 1));
  const endpoints = [
    { identifier: 'flaky', url: flaky.url },
    { identifier: 'sick', url: (await service(status(500))).url },
  ];
  const { url } = await startRoute(
    { aggregate_endpoints: endpoints, aggregation: { always: true } },
    { admin_listen: admin },
  );
  await send(`${url}/x`);
  await send(`${url}/x?aggregator_targets=flaky`);
  expect(await metric('meldgate_retries_total{route="site",endpoint="flaky"}')).toBe(1);
  expect(await metric('meldgate_incomplete_answers_total')).toBe(1);
  expect(await metric('meldgate_certificate_expiry')).toBeUndefined();
  for (const name of [
    'process_cpu_seconds_total',
    'process_resident_memory_bytes',
    'nodejs_heap_size_used_bytes',
  ])
    expect(await metric(name)).toBeGreaterThan(0);
});

it('times a stream and a WebSocket until their headers', async () => {
  const { admin, metric } = await watching();
  const upstream = await serve((_request, response) => response.write('data: 1\n\n'));
  new WebSocketServer({ server: upstream.server });
  const { url } = await startRoute({ upstream: upstream.url }, { admin_listen: admin });
  const startedAt = performance.now();
  const socket = new WebSocket(url);
  const [stream] = await Promise.all([open(url), once(socket, 'open')]);
  const untilHeaders = (performance.now() - startedAt) / 1000;
  await new Promise((resolve) => setTimeout(resolve, 500));
  stream.destroy();
  socket.terminate();
  await expect.poll(() => metric('meldgate_request_duration_seconds_count')).toBe(2);
  expect(await metric('meldgate_request_duration_seconds_sum')).toBeLessThan(2 * untilHeaders + 0.2);
});

it(
  'keeps the counts of a dead worker, answers beside a frozen one, and counts a reload once',
  { timeout: 60_000 },
  async () => {
    const { admin, metric } = await watching();
    const { url, printed, child, cwd } = await command({ workers: 2, admin_listen: admin });
    const [, crashed, frozen] = (await printed(/started pid=(\d+).*started pid=(\d+).*admin listening/s)).map(
      Number,
    );
    for (let sent = 0; sent < 6; sent++) await send(url);
    await expect.poll(() => metric('meldgate_requests_total')).toBe(6);
    child.kill('SIGHUP');
    await expect.poll(() => metric('meldgate_reloads_total')).toBe(1);
    writeFileSync(join(cwd, 'config.yml'), 'routes: 7');
    child.kill('SIGHUP');
    await expect.poll(() => metric('meldgate_reload_failures_total')).toBe(1);

    process.kill(crashed, 'SIGKILL');
    await printed(/starting another/);
    process.kill(frozen, 'SIGSTOP');
    onTestFinished(() => void process.kill(frozen, 'SIGKILL'));
    expect(
      await Promise.all(
        ['requests_total', 'request_duration_seconds_count'].map((name) => metric(`meldgate_${name}`)),
      ),
    ).toEqual([6, 6]);
    expect(await metric('meldgate_workers{state="silent"}')).toBeGreaterThan(0);
  },
);

it.each([1, 2])("exits at SIGTERM while the log's reader stalls, with %i workers", async (workers) => {
  const { url, child, printed } = await command({ workers });
  if (workers > 1) await printed(/worker started.*worker started/s);
  child.stdout.pause();
  for (let sent = 0; sent < 40; sent++) await send(`${url}/${'x'.repeat(30_000)}`);
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([0, null]);
});
