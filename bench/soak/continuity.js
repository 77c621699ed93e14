// Three events that no caller should notice.
import { figure } from '../rig/figures.js';
import { signIn } from '../rig/gateway.js';
import { startNginxProxy } from '../rig/nginx.js';
import { pause, waitFor } from '../rig/wait.js';
import { byCookie, READS, WRITES } from './requests.js';
import { noneFailed, SteadyLoad } from './steady-load.js';

const RELOADS = 20;

export async function reloads({ replicas: [replica], routes, tokens, account }, seconds) {
  const cookie = await signIn(replica.url, account);
  // Straight at the replica: nginx would retry, and so hide a dropped request.
  const load = new SteadyLoad(replica.url, tokens, [...READS, ...WRITES, byCookie(cookie)]);
  let applied = 0;
  for (let generation = 1; generation <= RELOADS; generation++) {
    await pause(seconds / RELOADS);
    replica.rewrite(routes(generation));
    replica.signal('SIGHUP');
    const isServed = () =>
      load.results.findLast(({ answer }) => answer?.first?.generation === String(generation));
    if (!(await waitFor(isServed, { seconds: 5 }))) break;
    applied++;
  }
  return [
    { claim: 'Each reload takes effect', seen: `${applied} of ${RELOADS}`, holds: applied === RELOADS },
    noneFailed(`No GET or POST fails through ${RELOADS} reloads`, await load.stop()),
  ];
}

export async function killedInstance({ replicas: [replica], instances, tokens }, seconds) {
  // A POST that the instance has received cannot be sent again, so writes wait until it is dead.
  const reads = new SteadyLoad(replica.url, tokens, READS);
  await pause(seconds / 3);
  await instances[1].stop('SIGKILL');
  await pause(0.1);
  const writes = new SteadyLoad(replica.url, tokens, WRITES);
  await pause((seconds * 2) / 3);
  const [readResults, writeResults] = await Promise.all([reads.stop(), writes.stop()]);
  return [
    wasInUse('instance', readResults, ({ answer }) => answer?.name === 'instance-b'),
    noneFailed('No GET fails when one of two instances is killed', readResults),
    noneFailed('No POST fails after the kill', writeResults),
  ];
}

export async function drainedReplica({ rig, replicas, tokens, account }, seconds) {
  const nginx = await startNginxProxy(rig, replicas, { directives: 'add_header X-Replica $upstream_addr;' });
  const leaving = replicas[1];
  const cookie = await signIn(leaving.url, account);
  const load = new SteadyLoad(nginx.url, tokens, [...READS, ...WRITES, byCookie(cookie)]);
  await pause(seconds / 2);
  const signalledAt = performance.now();
  const exit = await Promise.race([leaving.stop('SIGTERM'), pause(20).then(() => 'none')]);
  const drainMs = performance.now() - signalledAt;
  await pause(seconds / 2);
  const results = await load.stop();
  await nginx.stop();
  return [
    wasInUse('replica', results, ({ headers }) => headers?.['x-replica'] === `127.0.0.1:${leaving.port}`),
    {
      claim: 'The replica exits with 0 on SIGTERM',
      seen: `exit ${exit} after ${figure(drainMs)} ms`,
      holds: exit === 0,
    },
    noneFailed('No GET or POST fails when one of two replicas behind nginx drains', results),
  ];
}

/** Losing a server that had no traffic would prove nothing. */
function wasInUse(kind, results, isFromIt) {
  const served = results.filter(isFromIt).length;
  return {
    claim: `The ${kind} was in use before it went`,
    seen: `${figure(served)} answers`,
    holds: served > 0,
  };
}
