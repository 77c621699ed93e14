import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { compare } from 'bcryptjs';

const PROGRAM = `
  const { parentPort, workerData: library } = require('node:worker_threads');
  const { compareSync } = require(library);
  parentPort.on('message', ([password, hash]) => parentPort.postMessage(compareSync(password, hash)));`;

/** Starting a thread costs more than a cheap hash does, so one that has finished waits this long for the next. */
const IDLE_MS = 30_000;

/** Idle threads, each with the timer that ends it. Their number is bounded by the most checks that ran at once. */
const idle = new Map<Worker, NodeJS.Timeout>();

function takeThread(): Worker {
  const [waiting] = idle;
  if (!waiting) {
    const workerData = createRequire(import.meta.url).resolve('bcryptjs');
    return new Worker(PROGRAM, { eval: true, execArgv: [], workerData });
  }
  const [thread, timer] = waiting;
  clearTimeout(timer);
  idle.delete(thread);
  thread.ref();
  return thread;
}

function keepThread(thread: Worker): void {
  const end = (): void => {
    idle.delete(thread);
    void thread.terminate();
  };
  idle.set(thread, setTimeout(end, IDLE_MS).unref());
  thread.unref();
}

export function isBcryptHash(text: string): boolean {
  return /^\$2[aby]\$/.test(text);
}

/** Runs on another thread: even in its async form, bcryptjs would hold up all requests for 100 ms. */
export async function matchesBcrypt(password: string, hash: string): Promise<boolean> {
  try {
    const thread = takeThread();
    thread.postMessage([password, hash]);
    const [matches] = (await once(thread, 'message')) as [boolean];
    keepThread(thread);
    return matches;
  } catch {
    // A thread needs the library as a file, which a bundled application lacks, and file descriptors of its own.
    return compare(password, hash);
  }
}
