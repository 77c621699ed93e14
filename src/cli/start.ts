import { availableParallelism } from 'node:os';
import { parseConfig, type ParsedConfig } from '../config/parse.js';
import { readConfig } from '../config/read.js';
import { obeySignals, type Running } from './signals.js';

export interface StartOptions {
  config: string;
  services?: string;
  port?: number;
  host?: string;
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
  const read = (): Promise<ParsedConfig> => configFor(options);
  const parsed = await read();
  const { workers } = parsed.settings.server;
  const count = workers === 'auto' ? availableParallelism() : workers;
  if (count === 1) return serveAlone(parsed, read);
  const { Supervisor } = await import('../cluster/supervisor.js');
  const supervisor = new Supervisor(parsed);
  await run(
    {
      log: supervisor.log,
      reload: async () => supervisor.reload(await read()),
      close: () => supervisor.close(),
    },
    () => supervisor.start(count),
  );
}

/** Serves a config in this process. SIGHUP gets the next one from `read`. */
async function serveAlone(parsed: ParsedConfig, read: () => Promise<ParsedConfig>): Promise<void> {
  const { assemble } = await import('../library/assemble.js');
  const { gateway, lifecycle, logBook } = await assemble(parsed);
  await run(
    { log: logBook.log, reload: async () => lifecycle.reload(await read()), close: () => gateway.close() },
    () => gateway.listen(),
  );
}

async function run(running: Running, listen: () => Promise<unknown>): Promise<void> {
  obeySignals(running);
  try {
    await listen();
  } catch (error) {
    await running.close();
    throw error;
  }
}
