import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { folderWith } from './command.js';
import { startDaemon } from './daemon.js';
import { locate } from './needs.js';
import { freePort } from './servers.js';

/** The files of a self-signed certificate for 127.0.0.1. */
export function selfSigned() {
  const folder = folderWith();
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test';
  const rest = ['-addext', 'subjectAltName=IP:127.0.0.1', '-out', cert, '-keyout', key];
  execFileSync('openssl', [...request.split(' '), ...rest], { stdio: 'pipe' });
  return { cert, key };
}

/**
 * A real Redis on loopback, stopped when the running test ends. Its data outlives `stop` and `restart`.
 * With `tls`, `ca` is the file of its certificate. `freeze` makes it hang until `thaw`.
 */
export async function startRedis({ password = '', tls = false } = {}) {
  const port = await freePort();
  const files = tls ? selfSigned() : undefined;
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
