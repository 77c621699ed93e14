import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { request } from 'node:http';
import { join } from 'node:path';
import { figure } from '../rig/figures.js';
import { statusOf, THIS_CHECKOUT } from '../rig/gateway.js';
import { startService } from '../rig/service.js';
import { pause, waitFor } from '../rig/wait.js';
import { download, startWatchedGateway } from './memory-rig.js';

const isUp = (url) =>
  statusOf(url).then(
    (status) => status === 200,
    () => false,
  );

/** One worker crashes, and another freezes. */
export async function sickWorkers(rig) {
  const service = await startService(rig, 'for-workers');
  const gateway = await startWatchedGateway(rig, 'sick-workers', {
    logging: { level: 'info' },
    server: { workers: 2 },
    routes: [{ name: 'site', upstream: service.url }],
  });
  await waitFor(() => gateway.output().includes('admin listening'), { seconds: 20 });
  const [crashed, frozen] = [...gateway.output().matchAll(/worker started pid=(\d+)/g)].map(([, pid]) =>
    Number(pid),
  );
  for (let sent = 0; sent < 20; sent++) await download(`${gateway.url}/echo`);
  const requests = () => gateway.metric('meldgate_requests_total');
  const before = await requests();
  process.kill(crashed, 'SIGKILL');
  await waitFor(() => gateway.output().includes('starting another'), { seconds: 5 });
  const afterCrash = await requests();

  process.kill(frozen, 'SIGSTOP');
  const askedAt = performance.now();
  const whileFrozen = await requests().finally(() => process.kill(frozen, 'SIGCONT'));
  const seconds = (performance.now() - askedAt) / 1000;
  await Promise.all([gateway.stop('SIGTERM'), service.stop()]);
  return [
    {
      claim: 'Counters do not fall when a worker crashes',
      seen: `${before}, then ${afterCrash}`,
      holds: before > 0 && afterCrash >= before,
    },
    {
      claim: '/metrics answers in full within 3 s while a worker is frozen',
      seen: `${whileFrozen} requests, in ${figure(seconds, 1)} s`,
      holds: whileFrozen >= before && seconds < 3,
    },
  ];
}

/** The log's pipe is full when SIGTERM comes. */
export async function stalledLogReader(rig) {
  const listen = `127.0.0.1:${await rig.freePort()}`;
  const routes = [{ name: 'site', upstream: 'http://127.0.0.1:9' }];
  const config = rig.write('stalled-log.yml', JSON.stringify({ server: { listen }, routes }));
  const child = spawn(process.execPath, [join(THIS_CHECKOUT, 'dist/cli/main.js'), '-c', config]);
  try {
    await waitFor(() => isUp(`http://${listen}/_gateway/healthz`), { seconds: 20 });
    for (let sent = 0; sent < 50; sent++) await download(`http://${listen}/_gateway/${'x'.repeat(20_000)}`);
    child.kill('SIGTERM');
    const [code] = await Promise.race([once(child, 'exit'), pause(5).then(() => ['none'])]);
    return [
      {
        claim: "It exits within 5 s of SIGTERM while the log's reader stalls",
        seen: `exit code ${code}`,
        holds: code === 0,
      },
    ];
  } finally {
    child.kill('SIGKILL');
  }
}

/** A WebSocket and a stream stay open for longer than a bucket of the histogram. */
export async function longStreams(rig) {
  const service = await startService(rig, 'for-streams');
  const gateway = await startWatchedGateway(rig, 'long-streams', {
    routes: [{ name: 'site', upstream: service.url }],
  });
  const headers = {
    connection: 'Upgrade',
    upgrade: 'websocket',
    'sec-websocket-version': 13,
    'sec-websocket-key': 'dGhlIHNhbXBsZSBub25jZQ==',
  };
  const [[, socket], [stream]] = await Promise.all([
    once(request(gateway.url, { headers }).end(), 'upgrade'),
    once(request(`${gateway.url}/events`).end(), 'response'),
  ]);
  await pause(3);
  socket.destroy();
  stream.destroy();
  const histogram = 'meldgate_request_duration_seconds';
  await waitFor(async () => (await gateway.metric(`${histogram}_count`)) === 2, { seconds: 5 });
  const quick = await gateway.metric(`${histogram}_bucket{le="2.5"`);
  await Promise.all([gateway.stop(), service.stop()]);
  return [
    {
      claim: 'A WebSocket and a stream of 3 s count with their time to headers',
      seen: `${quick} of 2 under 2.5 s`,
      holds: quick === 2,
    },
  ];
}
