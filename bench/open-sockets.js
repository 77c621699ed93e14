import { once } from 'node:events';
import { program } from 'commander';
import { Redis } from 'ioredis';
import { WebSocket } from 'ws';
import { positiveInteger, progress, runToExit } from './rig/command.js';
import { describeMachine, figure, markdownTable, verdict } from './rig/figures.js';
import { createAccount, signIn, startGateway, statusOf } from './rig/gateway.js';
import { childrenOf, cpuSeconds } from './rig/proc.js';
import { requirePrograms, Rig } from './rig/rig.js';
import { startService } from './rig/service.js';
import { pause, waitFor } from './rig/wait.js';

const WATCH_SECONDS = 10;
const MAX_COMMANDS = 100;
const MAX_CUT_SECONDS = 10;
// The gateway needs two descriptors for each socket, so two workers need no more each than the client and the service.
const WORKERS = 2;

program
  .name('node bench/open-sockets.js')
  .description(
    'Counts the Redis commands that open WebSockets cost, each with a session of its own. Each process needs a little over one descriptor for each.',
  )
  .option('--sockets <count>', 'how many stay open', positiveInteger, 10_000);
const { sockets: count } = program.parse().opts();

await runToExit(async () => {
  const versions = requirePrograms({ 'redis-server': '--version' });
  const rig = new Rig();
  const port = await rig.freePort();
  await rig.serve('redis', port, [
    'redis-server',
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
  ]);
  const site = await startService(rig, 'site');
  const { username, password, sessionKey } = createAccount();
  const gateway = await startGateway(rig, 'gateway', {
    server: { session_key: sessionKey, store: `redis://127.0.0.1:${port}`, workers: WORKERS },
    // A plain password, since bcrypt would take most of the run.
    routes: [
      {
        name: 'site',
        upstream: site.url,
        auth: { basic_auth: [{ username, password }] },
      },
    ],
  });

  progress(`Opening ${count} WebSockets`);
  const callers = [];
  while (callers.length < count) {
    const headers = await signIn(gateway.url, { username, password });
    const socket = new WebSocket(gateway.url, { headers });
    await once(socket, 'open');
    callers.push({ headers, socket: socket.on('error', () => {}) });
  }
  const countOpen = () => callers.filter(({ socket }) => socket.readyState === WebSocket.OPEN).length;

  // One logout falls in the watch, since only an ending makes the gateway look at its connections.
  const processes = [gateway.pid, ...childrenOf(gateway.pid)];
  const cpuUsed = () => processes.reduce((sum, pid) => sum + cpuSeconds(pid), 0);
  const redis = new Redis(port, '127.0.0.1');
  await redis.config('RESETSTAT');
  const [startedAt, cpuBefore] = [performance.now(), cpuUsed()];
  const elapsed = () => (performance.now() - startedAt) / 1000;
  await statusOf(`${gateway.url}/_gateway/logout`, { method: 'POST', headers: callers[0].headers });
  const isCut = await waitFor(() => countOpen() < count, { seconds: MAX_CUT_SECONDS, everyMs: 50 });
  const cutAfter = elapsed();
  await pause(Math.max(0, WATCH_SECONDS - cutAfter));
  const commands = Number(/total_commands_processed:(\d+)/.exec(await redis.info('stats'))[1]);
  const busy = (100 * (cpuUsed() - cpuBefore)) / elapsed();

  const claims = [
    [
      `Redis commands in ${WATCH_SECONDS} s, with ${count} open on ${WORKERS} workers`,
      commands,
      `under ${MAX_COMMANDS}`,
      commands < MAX_COMMANDS,
    ],
    ['Seconds from a logout to its cut', figure(cutAfter, 1), `under ${MAX_CUT_SECONDS}`, isCut],
    ['Still open', countOpen(), count - 1, countOpen() === count - 1],
  ];
  const rows = claims.map(([work, seen, target, holds]) => [
    work,
    String(seen),
    String(target),
    verdict(holds),
  ]);
  rows.push(["The gateway's CPU, in % of a core", figure(busy, 1), '', '']);
  console.log(`${describeMachine(versions)}\n\n${markdownTable(['Work', 'Seen', 'Target', 'Result'], rows)}`);
  return claims.every(([, , , holds]) => holds) ? 0 : 1;
});
