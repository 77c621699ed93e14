import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';

const PROGRAM = `
  const { parentPort, workerData: { library, password, hash } } = require('node:worker_threads');
  parentPort.postMessage(require(library).compareSync(password, hash));`;

export function isBcryptHash(text: string): boolean {
  return /^\$2[aby]\$/.test(text);
}

/** Runs on a thread of its own: even in its async form, bcryptjs would hold up all requests for 100 ms. */
export async function matchesBcrypt(password: string, hash: string): Promise<boolean> {
  const library = createRequire(import.meta.url).resolve('bcryptjs');
  const worker = new Worker(PROGRAM, { eval: true, execArgv: [], workerData: { library, password, hash } });
  const [matches] = (await once(worker, 'message')) as [boolean];
  return matches;
}
