import { Cluster, type Redis } from 'ioredis';
import type { Log } from '../observe/log.js';
import { OutageLog } from './outage-log.js';

const PROBE_PAUSE_MS = 2000;
/** Redis is at `maxmemory`, can't save to its disk, or has fewer replicas than it demands. */
const REFUSAL = /\b(?:OOM|MISCONF|NOREPLICAS)\b/;

function isRefusal(error: unknown): error is Error {
  return error instanceof Error && REFUSAL.test(error.message);
}

/** Notices a Redis that answers but takes no writes, and when it takes them again. */
export class WriteWatch {
  readonly #redis: Redis | Cluster;
  readonly #outage: OutageLog;
  readonly #timer: NodeJS.Timeout;
  /** In a cluster, the key of the latest refused write leads the probe to the node that is full. */
  #key: string;

  constructor(redis: Redis | Cluster, key: string, log: Log) {
    this.#redis = redis;
    this.#key = key;
    this.#outage = new OutageLog(log);
    this.#timer = setInterval(() => void this.#probe(), PROBE_PAUSE_MS).unref();
  }

  get areRefused(): boolean {
    return this.#outage.isDown;
  }

  /** Takes the error of any command. */
  notice(error: unknown): void {
    if (!isRefusal(error)) return;
    this.#outage.down(error);
    const { name, args = [] } = (error as { command?: { name: string; args: unknown[] } }).command ?? {};
    const key = args[name === 'eval' ? 2 : 0];
    if (this.#redis instanceof Cluster && typeof key === 'string') this.#key = key;
  }

  close(): void {
    clearInterval(this.#timer);
  }

  async #probe(): Promise<void> {
    try {
      // Redis refuses this as it does any write that may need memory, but it changes and makes no key.
      await this.#redis.setrange(this.#key, 0, '');
      this.#outage.up();
    } catch (error) {
      if (isRefusal(error)) this.#outage.down(error);
      // Any other error reply, such as WRONGTYPE, shows that Redis accepts writes again.
      else if ((error as Error).name === 'ReplyError') this.#outage.up();
    }
  }
}
