import { once } from 'node:events';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { RedisLocation } from '../config/redis-location.js';
import { createTrust } from '../config/trust.js';
import type { Log } from '../observe/log.js';
import { OutageLog } from './outage-log.js';

const COMMAND_TIMEOUT_MS = 1000;
const SILENCE_MS = 2000;
const RECONNECT_MS = 250;

export interface RedisConnection {
  redis: Redis | Cluster;
  isUp: () => boolean;
  close: () => void;
}

function tlsOptions({ usesTls, ca }: RedisLocation): ConnectionOptions | undefined {
  return usesTls ? createTrust({ ca }) : undefined;
}

// ioredis never gets the URL itself, because it would take any option from its query.
function serverOptions(
  location: RedisLocation,
  tls: ConnectionOptions | undefined,
): Omit<RedisOptions, 'replyMapping'> {
  return {
    username: location.username,
    password: location.password,
    tls,
    protocol: 2,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    commandTimeout: COMMAND_TIMEOUT_MS,
    connectTimeout: SILENCE_MS,
    socketTimeout: SILENCE_MS,
    disconnectTimeout: 0,
  };
}

function addressOptions(location: RedisLocation, tls: ConnectionOptions | undefined): RedisOptions {
  const { topology, nodes, primaryName, sentinelPassword } = location;
  if (topology === 'single') {
    const { host = '', port } = nodes[0] ?? {};
    // ioredis sends no server name by itself.
    return { host, port, tls: tls && { ...tls, servername: isIP(host) ? undefined : host } };
  }
  return {
    sentinels: nodes,
    name: primaryName,
    sentinelPassword,
    sentinelTLS: tls,
    enableTLSForSentinelMode: location.usesTls,
    sentinelCommandTimeout: COMMAND_TIMEOUT_MS,
    sentinelRetryStrategy: () => RECONNECT_MS,
    sentinelReconnectStrategy: () => SILENCE_MS,
    // A primary that was replaced takes writes for some seconds more, and those are lost.
    failoverDetector: true,
  };
}

/** One server: at a fixed address, or the one that the sentinels name. */
async function connectToPrimary(location: RedisLocation, outage: OutageLog): Promise<RedisConnection> {
  const tls = tlsOptions(location);
  const redis = new Redis({
    ...serverOptions(location, tls),
    ...addressOptions(location, tls),
    db: location.db,
    enableOfflineQueue: false,
    retryStrategy: () => RECONNECT_MS,
    // After a failover, the address leads to the new primary only on a new connection.
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
  });
  // Sentinels often share the servers' password, but one that has none refuses a client that sends a user.
  // So it is sent only once a sentinel has asked, and that first failed round is no outage.
  let wasAskedForPassword = false;
  redis.on('sentinelError', ({ message }: Error) => {
    if (!message.includes('NOAUTH') || redis.options.sentinelPassword !== undefined) return;
    redis.options.sentinelUsername = location.username;
    redis.options.sentinelPassword = location.password;
    wasAskedForPassword = true;
  });
  redis.on('error', (error: Error & { command?: { name: string } }) => {
    if (error.command?.name === 'select') {
      // ioredis would go on in database 0, which may be another gateway's.
      redis.disconnect(true);
      return outage.down(
        new Error(`Redis refuses database ${location.db} (${error.message}); correct it in server.store`),
      );
    }
    if (!wasAskedForPassword) outage.down(error);
    wasAskedForPassword = false;
  });
  redis.on('ready', () => outage.up());
  // A hung connection is detected only when a reply is overdue, so pings keep one outstanding.
  const heartbeat = setInterval(() => void redis.ping().catch(() => {}), SILENCE_MS).unref();
  await once(redis, 'ready', { signal: AbortSignal.timeout(SILENCE_MS) }).catch(() => {});
  return {
    redis,
    isUp: () => redis.status === 'ready',
    close() {
      clearInterval(heartbeat);
      redis.disconnect();
    },
  };
}

/** The store counts as up while every primary answers, since each holds some of the logins. */
async function connectToCluster(location: RedisLocation, outage: OutageLog): Promise<RedisConnection> {
  const cluster = new Cluster(location.nodes, {
    redisOptions: serverOptions(location, tlsOptions(location)),
    enableOfflineQueue: false,
    // The ready check of ioredis hides why a cluster is down; `probe` does that job.
    enableReadyCheck: false,
    retryDelayOnClusterDown: 0,
    clusterRetryStrategy: () => RECONNECT_MS,
    // A certificate is checked against the name, so the name must not be swapped for its address.
    dnsLookup: (host, done) => done(null, host),
  });
  let isWhole = false;
  let hasLostNode = false;
  let isClosed = false;
  let lastNodeError: Error | undefined;

  async function probe(): Promise<void> {
    try {
      if (cluster.status !== 'ready') throw lastNodeError ?? new Error('no node of the cluster answers');
      lastNodeError = undefined;
      // ioredis forgets a node whose connection ends, and learns of its successor only from the slots.
      if (hasLostNode || !isWhole) await new Promise((resolve) => cluster.refreshSlotsCache(resolve));
      hasLostNode = false;
      const states = await Promise.all(cluster.nodes('master').map((node) => node.cluster('INFO')));
      isWhole = states.length > 0 && states.every((state) => state.includes('cluster_state:ok'));
      if (!isWhole) throw new Error('some slots of the cluster have no primary');
      outage.up();
    } catch (error) {
      isWhole = false;
      if (!isClosed) outage.down(error as Error);
    }
  }

  // The cluster's own errors say only that a connection closed. A node's own connection tells why.
  cluster.on('error', () => {});
  cluster.on('+node', (node: Redis) => {
    if (cluster.status !== 'connecting') return;
    node.once('error', (error) => (lastNodeError = error));
    node.connect().catch(() => {});
  });
  cluster.on('-node', () => (hasLostNode = true));
  const heartbeat = setInterval(() => void probe(), SILENCE_MS).unref();
  await once(cluster, 'ready', { signal: AbortSignal.timeout(SILENCE_MS) }).then(probe, () => {});
  return {
    redis: cluster,
    isUp: () => isWhole && cluster.status === 'ready',
    close() {
      isClosed = true;
      clearInterval(heartbeat);
      cluster.disconnect();
    },
  };
}

/** A connection that fails fast, queues nothing and reconnects by itself. Redis need not be up yet. */
export function connectToRedis(location: RedisLocation, log: Log): Promise<RedisConnection> {
  const connect = location.topology === 'cluster' ? connectToCluster : connectToPrimary;
  return connect(location, new OutageLog(log));
}
