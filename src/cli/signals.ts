import { describeError } from '../http/problem.js';
import type { Log } from '../observe/log.js';

export interface Running {
  log: Log;
  reload?(): Promise<void>;
  close(): Promise<void>;
}

/** SIGHUP reloads. SIGTERM and SIGINT drain, and the process then ends by itself with 0. */
export function obeySignals(running: Running): void {
  const { log } = running;
  let reloads = Promise.resolve();
  let isClosing = false;
  process.on('SIGHUP', () => {
    if (isClosing) return;
    reloads = reloads
      .then(() => running.reload?.())
      .catch((error: unknown) => {
        for (const line of describeError(error).split('\n'))
          log.error(`reload refused, the old config stays: ${line}`);
      });
  });
  const drain = (signal: string): void => {
    if (isClosing) return;
    isClosing = true;
    log.info({ signal }, 'draining');
    void running.close();
  };
  process.on('SIGTERM', drain).on('SIGINT', drain);
  // A log reader that has gone away must not take the site down.
  process.stdout.on('error', () => {});
}
