import { figure } from '../rig/figures.js';
import { signIn, statusOf } from '../rig/gateway.js';
import { pause, waitFor } from '../rig/wait.js';
import { byCookie, READS, WRITES } from './requests.js';
import { noneFailed, SteadyLoad } from './steady-load.js';

const HEALING_SECONDS = 15;

export async function redisRestart({ replicas, redis, startRedis, tokens, account }, seconds) {
  const [replica] = replicas;
  const tokenLoad = new SteadyLoad(replica.url, tokens, [...READS, ...WRITES]);
  // Logins need the store, so they may fail while it is away. They are here to keep it in use.
  const loginLoad = new SteadyLoad(replica.url, tokens.slice(0, 2), [
    byCookie(await signIn(replica.url, account)),
  ]);
  await pause(seconds / 4);
  await redis.stop('SIGKILL');
  await pause(seconds / 4);
  await startRedis();

  const restartedAt = performance.now();
  const isHealed = await waitFor(async () => (await areReady(replicas)) && shareALogout(replicas, account), {
    seconds: HEALING_SECONDS,
    everyMs: 250,
  });
  const healing = `${figure((performance.now() - restartedAt) / 1000, 1)} s`;
  await loginLoad.stop();

  const newLoginLoad = new SteadyLoad(replica.url, tokens.slice(0, 2), [
    byCookie(await signIn(replica.url, account)),
  ]);
  await pause(seconds / 2);
  return [
    {
      claim:
        'After Redis restarts empty, both replicas are ready, and a login and a logout on one hold on the other',
      seen: isHealed ? `confirmed after ${healing}` : `not within ${healing}`,
      holds: isHealed,
    },
    noneFailed('No request with a bearer token fails meanwhile', await tokenLoad.stop()),
    noneFailed('No request with a new login fails afterwards', await newLoginLoad.stop()),
  ];
}

async function areReady(replicas) {
  const statuses = await Promise.all(replicas.map(({ adminUrl }) => statusOf(`${adminUrl}/readyz`)));
  return statuses.every((status) => status === 200);
}

/** Only Redis can carry a logout from one replica to the other. */
async function shareALogout([one, other], account) {
  const headers = await signIn(one.url, account).catch(() => undefined);
  const otherAnswers = async (status) => (await statusOf(`${other.url}/echo`, { headers })) === status;
  if (!headers || !(await otherAnswers(200))) return false;
  await statusOf(`${one.url}/_gateway/logout`, { method: 'POST', headers });
  return waitFor(() => otherAnswers(401), { seconds: 2 });
}
