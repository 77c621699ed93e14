import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { parseConfig, type ParsedConfig } from '../config/parse.js';
import { readConfig } from '../config/read.js';
import { describeError } from '../http/problem.js';
import { exitAfterLastLines, type Log } from '../observe/log.js';
import { tuneEngine } from '../server/tune-engine.js';
import { loadEnv } from './env.js';

export interface StartOptions {
  config: string;
  env?: string;
  services?: string;
  port?: number;
  host?: string;
  resultFile?: string;
}

async function configFor({ config, services, host, port }: StartOptions): Promise<ParsedConfig> {
  if (services !== undefined) {
    const { configForServices } = await import('./services.js');
    return parseConfig(await configForServices(services, { host, port }));
  }
  if (host !== undefined || port !== undefined) {
    throw new Error('--port and --host go with --services. A config file has server.listen.');
  }
  return readConfig(config, { needsAddress: true });
}

export async function startCommand(options: StartOptions): Promise<void> {
  const parsed = await configFor(options);
  function read(): Promise<ParsedConfig> {
    loadEnv(options.env);
    return configFor(options);
  }
  const { workers } = parsed.settings.server;
  const count = workers === 'auto' ? availableParallelism() : workers;
  if (count === 1) return serveAlone(parsed, read, options.resultFile);
  const { Supervisor } = await import('../server/workers/supervisor.js');
  const supervisor = new Supervisor(parsed);
  await run(
    {
      log: supervisor.log,
      reload: async () => supervisor.reload(await read()),
      onReloadFailure: () => supervisor.onReloadFailure(),
      close: () => supervisor.close(),
    },
    () => supervisor.start(count),
    options.resultFile,
  );
}

/** Serves a config in this process. SIGHUP gets the next one from `read`. */
async function serveAlone(
  parsed: ParsedConfig,
  read: () => Promise<ParsedConfig>,
  resultFile?: string,
): Promise<void> {
  tuneEngine();
  const { assemble } = await import('../server/assemble.js');
  const { lifecycle, runtime } = await assemble(parsed);
  await run(
    {
      log: runtime.log,
      reload: async () => lifecycle.reload(await read()),
      onReloadFailure: () => lifecycle.metrics?.onReloadFailure(),
      close: () => lifecycle.close(),
    },
    () => lifecycle.start(),
    resultFile,
  );
}

/** A signal has no answer, so a service manager learns from this file what became of the config. */
function writeResult(file: string | undefined, result: 'applied' | 'refused'): void {
  if (file === undefined) return;
  try {
    writeFileSync(file, `${result}\n`);
  } catch (error) {
    throw new Error('--result-file must be in a folder that the gateway can write to', { cause: error });
  }
}

async function run(running: Running, listen: () => Promise<unknown>, resultFile?: string): Promise<void> {
  obeySignals(running, resultFile);
  try {
    await listen();
    writeResult(resultFile, 'applied');
  } catch (error) {
    await running.close();
    throw error;
  }
}

export interface Running {
  log: Log;
  reload?(): Promise<void>;
  onReloadFailure?(): void;
  close(): Promise<void>;
}

/** SIGHUP reloads. SIGTERM and SIGINT drain, and the process then ends by itself with 0. */
function obeySignals(running: Running, resultFile?: string): void {
  const { log } = running;
  let reloads = Promise.resolve();
  let isClosing = false;
  process.on('SIGHUP', () => {
    if (isClosing) return;
    reloads = reloads
      .then(() => running.reload?.())
      .then(
        () => writeResult(resultFile, 'applied'),
        (error: unknown) => {
          running.onReloadFailure?.();
          for (const line of describeError(error).split('\n'))
            log.error(`reload refused, the old config stays: ${line}`);
          writeResult(resultFile, 'refused');
        },
      )
      .catch((error: unknown) => log.error(describeError(error)));
  });
  const drain = (signal: string): void => {
    if (isClosing) return;
    isClosing = true;
    log.info({ signal }, 'draining');
    void running.close().then(exitAfterLastLines);
  };
  process.on('SIGTERM', drain).on('SIGINT', drain);
  // A log reader that has gone away must not take the site down.
  process.stdout.on('error', () => {});
}
