import { startGateway } from '../rig/gateway.js';
import { startService } from '../rig/service.js';
import { pause, waitFor } from '../rig/wait.js';
import { get, slow, WRITES } from './requests.js';
import { noneFailed, SteadyLoad } from './steady-load.js';

/** With no retries, HAProxy hides no request that a replica refuses. It notices a change within 1 s. */
const haproxyConfig = (port, replicas) => `
defaults
  mode http
  retries 0
  timeout connect 5s
  timeout client 30s
  timeout server 30s
  timeout check 5s
listen gateways
  bind 127.0.0.1:${port}
  balance roundrobin
  option httpchk GET /readyz
  http-response set-header X-Replica %s
${replicas.map((it) => `  server ${it.name} 127.0.0.1:${it.port} check port ${it.adminPort} inter 500ms fall 2 rise 1`).join('\n')}
`;

export async function rollingRestart(rig) {
  const { url: upstream } = await startService(rig, 'rolling-service');
  const replicas = [];
  // One replica has workers, whose supervisor answers /readyz for them.
  for (const workers of [1, 2]) {
    const [name, port, adminPort] = [`rolling-${workers}`, await rig.freePort(), await rig.freePort()];
    const server = { admin_listen: `127.0.0.1:${adminPort}`, shutdown_delay: '2s', workers };
    const start = () => startGateway(rig, name, { server, routes: [{ name, upstream }] }, { port });
    replicas.push({ name, port, adminPort, start, running: await start() });
  }
  const port = await rig.freePort();
  const haproxy = await rig.serve('haproxy', port, [
    'haproxy',
    '-db',
    '-f',
    rig.write('haproxy.cfg', haproxyConfig(port, replicas)),
  ]);

  const load = new SteadyLoad(haproxy.url, Array.from({ length: 16 }), [get, slow(get), ...WRITES]);
  function isServing({ name }) {
    const from = performance.now();
    const isFromIt = ({ sentAt, headers }) => sentAt > from && headers?.['x-replica'] === name;
    return waitFor(() => load.results.some(isFromIt), { seconds: 20 });
  }
  let restarts = 0;
  for (const replica of replicas) {
    const wasServing = (await Promise.all(replicas.map(isServing))).every(Boolean);
    const exit = await replica.running.stop('SIGTERM');
    await replica.start();
    if (wasServing && exit === 0 && (await isServing(replica))) restarts++;
  }
  await pause(1);
  return [
    {
      claim: 'Each replica serves, exits with 0, and serves again',
      seen: `${restarts} of 2`,
      holds: restarts === 2,
    },
    noneFailed(
      'No GET or POST fails in a rolling restart behind HAProxy, with retries off',
      await load.stop(),
    ),
  ];
}
