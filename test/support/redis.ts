import { join } from 'node:path';
import { Redis } from 'ioredis';
import { onTestFinished, vi } from 'vitest';
import { createCertificate } from './certificate.js';
import { folderWith } from './command.js';
import { startDaemon } from './daemon.js';
import { locate } from './needs.js';
import { freePort } from './servers.js';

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

/**
 * A real Redis on loopback, stopped when the running test ends. Its data outlives `stop` and `restart`.
 * With `tls`, `ca` is the file of its certificate. `freeze` makes it hang until `thaw`.
 */
export async function startRedis({ password = '', tls = false } = {}) {
  const port = await freePort();
  const files = tls ? await certificateFiles() : undefined;
  const settings = {
    bind: '127.0.0.1',
    dir: folderWith(),
    requirepass: password,
    port: files ? 0 : port,
    ...(files && {
      'tls-port': port,
      'tls-cert-file': files.cert,
      'tls-key-file': files.key,
      'tls-auth-clients': 'no',
    }),
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const start = () => startDaemon(locate('redis')!, args, port);
  let daemon = await start();
  return {
    port,
    ca: files?.cert,
    url: `redis${tls ? 's' : ''}://${password && `:${encodeURIComponent(password)}@`}127.0.0.1:${port}`,
    stop: () => daemon.stop(),
    freeze: () => daemon.child.kill('SIGSTOP'),
    thaw: () => daemon.child.kill('SIGCONT'),
    async restart() {
      await daemon.stop();
      daemon = await start();
    },
  };
}
