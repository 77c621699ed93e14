import { figure } from '../rig/figures.js';
import { statusOf } from '../rig/gateway.js';
import { countSockets, residentMB } from '../rig/proc.js';
import { pause, waitFor } from '../rig/wait.js';
import { abortMany } from './abort.js';

// Longer than the gateway keeps an idle connection to a service.
const SETTLING_SECONDS = 6;
// Over 10,000 aborts, the heap's margin is 200 bytes each. The allocator keeps freed pages, so RSS gets more.
const MARGIN_MB = { heap: 2, resident: 20 };

export async function aborts({ replicas: [replica], instances, endpoints, tokens }, count) {
  const services = [...instances, ...endpoints].filter((service) => service.isRunning());
  await pause(SETTLING_SECONDS);
  // Counted before the warm-up, so that what the warm-up leaks cannot become the baseline.
  const socketsBefore = countSockets(replica.pid);
  // The first aborts compile code and grow buffers, which is no leak.
  await abortMany(replica.port, tokens, Math.ceil(count / 4));
  const before = await settle(replica, services);
  const astray = await abortMany(replica.port, tokens, count);
  const after = await settle(replica, services);

  const calls = after.callsTotal - before.callsTotal;
  const memory = (name, kind) => ({
    claim: `${name} is back within ${MARGIN_MB[kind]} MB`,
    seen: `${figure(before[kind], 1)} MB before, ${figure(after[kind], 1)} MB after`,
    holds: after[kind] - before[kind] <= MARGIN_MB[kind],
  });
  return [
    {
      claim: `${figure(count)} requests, fan-outs, uploads, streams and WebSockets are cut off while under way`,
      seen: `${figure(calls)} calls reached a service; ${figure(astray)} requests ended another way`,
      holds: astray === 0 && calls >= count,
    },
    {
      claim: 'No service is left with an open call',
      seen: `${after.callsOpen} open`,
      holds: after.callsOpen === 0,
    },
    {
      claim: "The gateway's sockets are back where they began",
      seen: `${socketsBefore} before, ${after.sockets} after`,
      holds: after.sockets <= socketsBefore,
    },
    memory('The heap, after a collection,', 'heap'),
    memory('Resident memory', 'resident'),
  ];
}

async function settle(replica, services) {
  // A scrape is part of normal life, and must not be what grows.
  const status = await statusOf(`${replica.adminUrl}/metrics`, { headers: { connection: 'close' } });
  if (status !== 200) throw new Error(`/metrics answered ${status}`);
  await pause(SETTLING_SECONDS);
  const held = await Promise.all(services.map(async ({ url }) => (await fetch(`${url}/held`)).json()));
  return {
    heap: await collectedHeapMB(replica),
    resident: residentMB(replica.pid),
    sockets: countSockets(replica.pid),
    callsTotal: held.reduce((sum, { total }) => sum + total, 0),
    callsOpen: held.reduce((sum, { open }) => sum + open, 0),
  };
}

async function collectedHeapMB(replica) {
  const readings = () => [...replica.output().matchAll(/heap-bytes=(\d+)\n/g)];
  const known = readings().length;
  replica.signal('SIGUSR2');
  if (!(await waitFor(() => readings().length > known, { seconds: 10, everyMs: 500 }))) {
    throw new Error('The gateway did not report its heap');
  }
  return readings().at(-1)[1] / 2 ** 20;
}
