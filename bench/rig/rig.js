import { spawn, spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { constants, tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { waitFor } from './wait.js';

// Debian keeps nginx and haproxy in /usr/sbin, which is not on an ordinary user's path.
const PATH = `${process.env.PATH}:/usr/sbin`;
const PACKAGES = { taskset: 'util-linux', prlimit: 'util-linux' };

/** A temp folder and the processes of one run. Neither outlives the run, however it ends. */
export class Rig {
  folder = mkdtempSync(join(tmpdir(), 'meldgate-bench-'));
  #running = new Set();
  #ports = new Set();

  constructor() {
    process.once('exit', () => {
      this.stopAll();
      rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
    });
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
      process.on(signal, () => process.exit(128 + constants.signals[signal]));
    }
  }

  /** Kills the processes that are still running. Workers end by themselves once their parent has gone. */
  stopAll() {
    for (const child of this.#running) child.kill('SIGKILL');
  }

  /** What each process has printed, as pairs of its name and the text. */
  outputs() {
    return readdirSync(this.folder)
      .filter((file) => file.endsWith('.out'))
      .map((file) => [basename(file, '.out'), readFileSync(join(this.folder, file), 'utf8')]);
  }

  write(name, content) {
    const file = join(this.folder, name);
    writeFileSync(file, content);
    return file;
  }

  /** Below the range the system hands out, where another program could be given it before our server binds. */
  async freePort() {
    const port = randomInt(10_000, 32_768);
    if (this.#ports.has(port)) return this.freePort();
    this.#ports.add(port);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch (error) {
      if (error.code === 'EADDRINUSE') return this.freePort();
      throw error;
    }
    await once(server.close(), 'close');
    return port;
  }

  /** Starts a program with its output in a file, and with all its threads on `core` if one is given. */
  start(name, command, { core, env } = {}) {
    const [program, ...args] = core === undefined ? command : ['taskset', '-c', String(core), ...command];
    const outputFile = join(this.folder, `${name}.out`);
    const output = openSync(outputFile, 'w');
    const child = spawn(program, args, {
      cwd: this.folder,
      env: { ...process.env, PATH, ...env },
      stdio: ['ignore', output, output],
    });
    closeSync(output);
    this.#running.add(child);
    const exited = once(child, 'exit').then(([code, signal]) => {
      this.#running.delete(child);
      return code ?? signal;
    });
    return {
      pid: child.pid,
      exited,
      isRunning: () => this.#running.has(child),
      output: () => readFileSync(outputFile, 'utf8'),
      signal: (signal) => child.kill(signal),
      stop(signal = 'SIGKILL') {
        child.kill(signal);
        return exited;
      },
    };
  }

  /** Starts a server, and resolves once it takes connections on `port`. */
  async serve(name, port, command, { host = '127.0.0.1', ...options } = {}) {
    const server = this.start(name, command, options);
    const isUp = await waitFor(() => !server.isRunning() || accepts(port, host), { seconds: 20, everyMs: 5 });
    if (!isUp || !server.isRunning()) throw new Error(`${name} did not start:\n${server.output()}`);
    return { ...server, port, url: `http://${host}:${port}` };
  }
}

function accepts(port, host) {
  const socket = connect(port, host);
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/** The version of each program, from `{ program: its version flag }`. Says what to install if any is missing. */
export function requirePrograms(versionFlags) {
  const missing = [];
  const versions = Object.entries(versionFlags).map(([program, flag]) => {
    const { error, stdout, stderr } = spawnSync(program, [flag], { env: { PATH }, encoding: 'utf8' });
    if (error) missing.push(PACKAGES[program] ?? program);
    return `${program} ${/\d+\.\d+(\.\d+)?/.exec(stdout + stderr)?.[0]}`;
  });
  if (missing.length > 0) {
    throw new Error(`Programs are missing. On Debian or Ubuntu: sudo apt-get install ${missing.join(' ')}`);
  }
  return versions;
}
