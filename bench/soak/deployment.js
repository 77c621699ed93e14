import { createAccount, startGateway } from '../rig/gateway.js';
import { Issuer } from '../rig/issuer.js';
import { startService } from '../rig/service.js';

export const ENDPOINTS = ['first', 'second', 'third'];
export const ENDPOINT_TIMEOUT_MS = 1000;
const USERS = 16;
const PROBE = ['--expose-gc', '--import', new URL('memory-probe.js', import.meta.url).href];

/** Two replicas on one Redis, with two instances of an upstream and three endpoints behind them. */
export async function deploy(rig) {
  const issuer = new Issuer();
  const account = createAccount();
  const startAll = (names) => Promise.all(names.map((name) => startService(rig, name)));
  const instances = await startAll(['instance-a', 'instance-b']);
  const endpoints = await startAll(ENDPOINTS);

  const redisPort = await rig.freePort();
  const startRedis = () =>
    rig.serve('redis', redisPort, ['redis-server', '--bind', '127.0.0.1', '--port', redisPort, '--save', '']);
  const redis = await startRedis();

  /** Endpoints echo `generation`, which shows which config served a request. */
  const routes = (generation) => [
    {
      name: 'soak',
      upstream: instances.map(({ url }) => url),
      aggregate_endpoints: endpoints.map(({ url }, index) => ({
        identifier: ENDPOINTS[index],
        url,
        headers: { 'x-generation': String(generation) },
      })),
      aggregation: { on_failure: 'partial', timeout: `${ENDPOINT_TIMEOUT_MS}ms` },
      auth: { jwt_checks: [issuer.jwtCheck], basic_auth: [account.entry] },
    },
  ];

  async function startReplica(name) {
    const admin = `127.0.0.1:${await rig.freePort()}`;
    const server = {
      session_key: account.sessionKey,
      store: `redis://127.0.0.1:${redisPort}`,
      admin_listen: admin,
    };
    const config = { server, logging: { level: 'info' }, routes: routes(0) };
    return { ...(await startGateway(rig, name, config, { nodeFlags: PROBE })), adminUrl: `http://${admin}` };
  }

  return {
    rig,
    account,
    tokens: await issuer.signMany(USERS),
    instances,
    endpoints,
    redis,
    startRedis,
    routes,
    replicas: await Promise.all(['replica-1', 'replica-2'].map(startReplica)),
  };
}
