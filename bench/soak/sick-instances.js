// One of a service's two instances is sick, or the service moves.
import { once } from 'node:events';
import { connect } from 'node:net';
import { figure } from '../rig/figures.js';
import { startGateway } from '../rig/gateway.js';
import { startService } from '../rig/service.js';
import { pause, waitFor } from '../rig/wait.js';
import { get } from './requests.js';
import { noneFailed, SteadyLoad } from './steady-load.js';

const CLIENTS = Array.from({ length: 4 });
const LOAD_SECONDS = 16;
const GRACE_SECONDS = 4;

export async function droppedSyns(rig) {
  const deaf = await startService(rig, 'deaf', { backlog: 1 });
  const well = await startService(rig, 'hearing');
  // Once a stopped server's queue of connections is full, the kernel drops every further SYN.
  deaf.signal('SIGSTOP');
  const fillers = Array.from({ length: 8 }, () => connect(deaf.port, '127.0.0.1').on('error', () => {}));
  await once(fillers[0], 'connect');
  const gateway = await startGateway(rig, 'syn', {
    routes: [
      {
        name: 'syn',
        aggregate_endpoints: [{ identifier: 'part', url: [deaf.url, well.url] }],
        aggregation: { always: true },
      },
    ],
  });
  const results = await loadFor(gateway, { ...get, isRight: ({ part }) => part?.name === 'hearing' });
  for (const socket of fillers) socket.destroy();
  const timeouts = gateway.output().match(/no connection within/g)?.length ?? 0;
  return [
    { claim: 'Connections to one instance time out', seen: `${timeouts} did`, holds: timeouts > 0 },
    noneFailed('No aggregate fails while one of two instances drops SYNs', results),
  ];
}

/** `fault` is how the sick instance answers everything but the gateway's probe: `error` or `hang`. */
export async function sickInstance(rig, fault) {
  const instances = [
    await startService(rig, `${fault}-sick`, { fault }),
    await startService(rig, `${fault}-well`),
  ];
  const gateway = await startGateway(rig, fault, {
    routes: [{ name: fault, upstream: instances.map(({ url }) => url), timeout: '2s' }],
  });
  const results = await loadFor(gateway, get);
  const settledAt = results[0].sentAt + GRACE_SECONDS * 1000;
  const early = results.filter(({ sentAt, failure }) => failure && sentAt < settledAt).length;
  const what = fault === 'hang' ? 'hangs on real paths' : 'answers 500';
  return [
    {
      claim: `One of two instances ${what}, and the log says that it is set aside`,
      seen: `${figure(early)} requests failed first`,
      holds: gateway.output().includes('instance set aside'),
    },
    noneFailed(
      `No GET fails after the first ${GRACE_SECONDS} s`,
      results.filter(({ sentAt }) => sentAt >= settledAt),
    ),
  ];
}

export async function movedName(rig) {
  const { port } = await startService(rig, 'old-address');
  await startService(rig, 'new-address', { host: '127.0.0.2', port });
  const point = (address) => rig.write('hosts', `${address} app.test\n`);
  const dnsPort = await rig.freePort();
  const dnsmasq = await rig.serve('dnsmasq', dnsPort, [
    ...'dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --local=/test/'.split(' '),
    ...`--bind-interfaces --listen-address=127.0.0.1 --port=${dnsPort}`.split(' '),
    `--addn-hosts=${point('127.0.0.1')}`,
  ]);
  const gateway = await startGateway(
    rig,
    'dns',
    { routes: [{ name: 'dns', upstream: `http://app.test:${port}` }] },
    { nodeFlags: ['--import', new URL(`use-dnsmasq.js?port=${dnsPort}`, import.meta.url).href] },
  );
  const load = new SteadyLoad(gateway.url, CLIENTS, [get]);
  await pause(2);
  point('127.0.0.2');
  dnsmasq.signal('SIGHUP');
  const movedAt = performance.now();
  const hasMoved = () => load.results.slice(-20).every(({ answer }) => answer?.name === 'new-address');
  const isFollowed = await waitFor(hasMoved, { seconds: 10 });
  const seen = isFollowed ? `after ${figure((performance.now() - movedAt) / 1000, 1)} s` : 'never';
  return [
    { claim: 'A name that moves under steady traffic is followed within 10 s', seen, holds: isFollowed },
    noneFailed('No request fails meanwhile', await load.stop()),
  ];
}

async function loadFor(gateway, kind) {
  const load = new SteadyLoad(gateway.url, CLIENTS, [kind]);
  await pause(LOAD_SECONDS);
  return load.stop();
}
