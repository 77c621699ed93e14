import { fileURLToPath } from 'node:url';

const PROGRAM = fileURLToPath(new URL('service-program.js', import.meta.url));

/**
 * Starts a service that can be slow, stream or hang, in a process of its own so that it can be killed.
 * `fault` names the behaviour that all requests but HEAD get, whatever their path.
 */
export async function startService(
  rig,
  name,
  { core, host = '127.0.0.1', port, backlog = 4096, fault } = {},
) {
  port ??= await rig.freePort();
  const settings = JSON.stringify({ name, fault, host, port, backlog });
  return rig.serve(name, port, [process.execPath, PROGRAM, settings], { core, host });
}
