import { fileURLToPath } from 'node:url';

const PROGRAM = fileURLToPath(new URL('service-program.js', import.meta.url));

/** Starts a service that can be slow, stream or hang, in a process of its own so that it can be killed. */
export async function startService(rig, name, core) {
  const port = await rig.freePort();
  return rig.serve(name, port, [process.execPath, PROGRAM, port, name], { core });
}
