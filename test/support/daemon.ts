import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished, vi } from 'vitest';

/** Runs a server program until `stop` or the end of the running test. Resolves once its port is open. */
export async function startDaemon(program: string, args: string[], port: number) {
  const child = spawn(program, args);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const exited = once(child, 'exit');
  const stop = async () => {
    child.kill('SIGCONT');
    child.kill('SIGTERM');
    await exited;
  };
  onTestFinished(stop);
  await vi.waitFor(
    async () => {
      const socket = connect(port, '127.0.0.1');
      await once(socket, 'connect').catch(() =>
        Promise.reject(new Error(`${program} is not up:\n${output}`)),
      );
      socket.destroy();
    },
    { timeout: 25_000, interval: 20 },
  );
  return { child, stop };
}
