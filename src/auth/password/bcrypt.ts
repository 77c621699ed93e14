import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { compare } from 'bcryptjs';

const PROGRAM = `
  const { parentPort, workerData: { library, password, hash } } = require('node:worker_threads');
  parentPort.postMessage(require(library).compareSync(password, hash));`;

export function isBcryptHash(text: string): boolean {
  return /^\$2[aby]\$/.test(text);
}

/** Runs on a thread of its own: even in its async form, bcryptjs would hold up all requests for 100 ms. */
export async function matchesBcrypt(password: string, hash: string): Promise<boolean> {
  try {
    const library = createRequire(import.meta.url).resolve('bcryptjs');
    const worker = new Worker(PROGRAM, { eval: true, execArgv: [], workerData: { library, password, hash } });
    const [matches] = (await once(worker, 'message')) as [boolean];
    return matches;
  } catch {
    // A thread needs the library as a file, which a bundled application lacks, and file descriptors of its own.
    return compare(password, hash);
  }
}
