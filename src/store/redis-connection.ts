import { once } from 'node:events';
import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import { Redis, type RedisOptions } from 'ioredis';
import { createTrust } from '../config/trust.js';
import type { Log } from '../observe/log.js';

const COMMAND_TIMEOUT_MS = 1000;
const SILENCE_MS = 2000;
const RECONNECT_MS = 250;

// ioredis would take any option from the URL's query, and sends no server name over TLS.
function addressOf(location: string): RedisOptions {
  const url = new URL(location);
  const host = url.hostname.replace(/^\[(.*)\]$/, '$1');
  const ca = url.searchParams.get('ca') ?? undefined;
  return {
    host,
    port: Number(url.port || 6379),
    db: Number(url.pathname.slice(1)) || 0,
    username: unescape(url.username),
    password: unescape(url.password),
    ...(url.protocol === 'rediss:' && {
      tls: { ...createTrust({ ca }), servername: isIP(host) ? undefined : host },
    }),
  };
}

/** A connection that fails fast, queues nothing and reconnects by itself. Redis need not be up yet. */
export async function connectToRedis(
  location: string,
  log: Log,
): Promise<{ redis: Redis; close: () => void }> {
  const redis = new Redis({
    ...addressOf(location),
    protocol: 2,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    commandTimeout: COMMAND_TIMEOUT_MS,
    connectTimeout: SILENCE_MS,
    socketTimeout: SILENCE_MS,
    disconnectTimeout: 0,
    retryStrategy: () => RECONNECT_MS,
    // After a failover, the address leads to the new primary only on a new connection.
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
  });
  let isReported = false;
  redis.on('error', ({ message, code }: NodeJS.ErrnoException) => {
    if (!isReported) log.error({ reason: message || code }, 'the store is down');
    isReported = true;
  });
  redis.on('ready', () => {
    if (isReported) log.info('the store is up again');
    isReported = false;
  });
  // A connection that hangs is noticed only while it owes an answer.
  const heartbeat = setInterval(() => void redis.ping().catch(() => {}), SILENCE_MS).unref();
  await once(redis, 'ready', { signal: AbortSignal.timeout(SILENCE_MS) }).catch(() => {});
  return {
    redis,
    close() {
      clearInterval(heartbeat);
      redis.disconnect();
    },
  };
}
