import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { expect, onTestFinished, vi } from 'vitest';
import { createCertificate } from './certificate.js';
import { folderWith } from './command.js';
import { startDaemon } from './daemon.js';
import { locate } from './needs.js';
import { freePort } from './servers.js';

const SOON = { timeout: 30_000 };

async function certificateFiles() {
  const { cert, key } = await createCertificate();
  const folder = folderWith({ 'cert.pem': cert, 'key.pem': key });
  return { cert: join(folder, 'cert.pem'), key: join(folder, 'key.pem') };
}

/**
 * Takes the time limits off the Redis clients that the running test opens from here on, so that a busy
 * machine is not taken for an outage. The result tells whether all of them are ready.
 */
export function bePatientWithRedis() {
  const { connect } = Redis.prototype as { connect: (this: Redis) => Promise<void> };
  const clients = new Set<Redis>();
  const spy = vi.spyOn(Redis.prototype, 'connect').mockImplementation(function (this: Redis) {
    Object.assign(this.options, { commandTimeout: undefined, socketTimeout: undefined, connectTimeout: 0 });
    clients.add(this);
    return connect.call(this);
  });
  onTestFinished(() => spy.mockRestore());
  return () => [...clients].every(({ status }) => status === 'ready');
}

interface Options {
  password?: string;
  /** True for a new certificate, or the files of one that several servers share. */
  tls?: boolean | { cert: string; key: string };
  /** Further settings of redis.conf. */
  settings?: Record<string, string | number>;
  /** Makes it a sentinel with these lines of sentinel.conf. */
  sentinel?: string[];
}

/**
 * A real Redis on loopback, stopped when the running test ends. Its data outlives `stop` and `restart`.
 * With `tls`, `ca` is the file of its certificate. `freeze` makes it hang until `thaw`.
 */
export async function startRedis({ password = '', tls = false, settings: more, sentinel }: Options = {}) {
  const port = await freePort();
  const files = tls === true ? await certificateFiles() : tls || undefined;
  const dir = folderWith({ 'sentinel.conf': sentinel?.join('\n') ?? '' });
  const settings = {
    bind: '127.0.0.1',
    dir,
    requirepass: password,
    port: files ? 0 : port,
    ...(files && {
      'tls-port': port,
      'tls-cert-file': files.cert,
      'tls-key-file': files.key,
      'tls-ca-cert-file': files.cert,
      'tls-auth-clients': 'no',
      'tls-replication': 'yes',
      'tls-cluster': 'yes',
    }),
    ...more,
  };
  const args = [
    ...(sentinel ? [join(dir, 'sentinel.conf'), '--sentinel'] : []),
    ...Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]),
  ];
  const start = () => startDaemon(locate('redis')!, args, port);
  let daemon = await start();
  return {
    port,
    ca: files?.cert,
    url: `redis${tls ? 's' : ''}://${credentialsOf(password)}127.0.0.1:${port}`,
    stop: () => daemon.stop(),
    crash: () => daemon.child.kill('SIGKILL'),
    freeze: () => daemon.child.kill('SIGSTOP'),
    thaw: () => daemon.child.kill('SIGCONT'),
    async restart() {
      await daemon.stop();
      daemon = await start();
    },
    /** Sends one command, on a connection of its own. */
    async call(command: string, ...parameters: (string | number)[]) {
      const trust = files && { ca: readFileSync(files.cert) };
      const client = new Redis({ host: '127.0.0.1', port, password, tls: trust, protocol: 2 });
      return client.call(command, ...parameters).finally(() => client.disconnect());
    },
  };
}

function credentialsOf(password: string) {
  return password && `:${encodeURIComponent(password)}@`;
}

function addressesOf(servers: { port: number }[]) {
  return servers.map(({ port }) => `127.0.0.1:${port}`).join(',');
}

/** A primary named `main`, its replica, and a sentinel that is ready to promote the replica. */
export async function startSentinel({ password = '', sentinelPassword = '', tls = false } = {}) {
  const files = tls && (await certificateFiles());
  const settings = { masterauth: password, 'repl-diskless-sync-delay': 0 };
  const primary = await startRedis({ password, tls: files, settings });
  const replica = await startRedis({ password, tls: files, settings });
  await replica.call('REPLICAOF', '127.0.0.1', primary.port);
  await expect.poll(() => primary.call('INFO', 'replication'), SOON).toContain('state=online');
  const sentinel = await startRedis({
    password: sentinelPassword,
    tls: files,
    sentinel: [
      `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
      'sentinel down-after-milliseconds main 1000',
      'sentinel failover-timeout main 2000',
      password && `sentinel auth-pass main ${password}`,
    ],
  });
  await expect
    .poll(async () => String(await sentinel.call('SENTINEL', 'REPLICAS', 'main')), SOON)
    .toContain('master-link-status,ok');
  const scheme = `redis${tls ? 's' : ''}+sentinel`;
  const url = `${scheme}://${credentialsOf(password)}${addressesOf([sentinel])}/main`;
  return { primary, replica, sentinel, url, ca: primary.ca };
}

/** Three primaries that share the slots evenly. */
export async function startCluster({ password = '', tls = false } = {}) {
  const files = tls && (await certificateFiles());
  const nodes: (Awaited<ReturnType<typeof startRedis>> & { busPort: number })[] = [];
  for (const [first, last] of [
    [0, 5460],
    [5461, 10_922],
    [10_923, 16_383],
  ]) {
    const busPort = await freePort();
    const settings = {
      'cluster-enabled': 'yes',
      'cluster-port': busPort,
      'cluster-announce-ip': '127.0.0.1',
    };
    const node = await startRedis({ password, tls: files, settings });
    await node.call('CLUSTER', 'ADDSLOTSRANGE', first, last);
    for (const peer of nodes) await node.call('CLUSTER', 'MEET', '127.0.0.1', peer.port, peer.busPort);
    nodes.push({ ...node, busPort });
  }
  for (const node of nodes) {
    await expect.poll(() => node.call('CLUSTER', 'INFO'), SOON).toContain('cluster_state:ok');
  }
  const url = `redis${tls ? 's' : ''}+cluster://${credentialsOf(password)}${addressesOf(nodes.slice(0, 2))}`;
  return { nodes, url, ca: nodes[0].ca };
}
