#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, InvalidArgumentError, Option } from 'commander';
import { closest, distance } from 'fastest-levenshtein';
import { describeError } from '../http/problem.js';
import type { ContractOptions } from './contract.js';
import type { InitOptions } from './init.js';
import type { DumpOptions, MergeCommandOptions } from './openapi.js';
import type { RelationsOptions } from './relations.js';
import type { EndOptions, ListOptions } from './sessions.js';
import type { StartOptions } from './start.js';

// Each command is imported when it is run, so that none pays for the others' libraries.

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

function parsePort(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65_535)
    throw new InvalidArgumentError('It must be a port from 0 to 65535.');
  return Number(text);
}

// Ending nobody would look like success to a script whose variable is unset.
function parseUser(text: string): string {
  if (text.trim() === '') throw new InvalidArgumentError('It must be a name, as "sessions list" shows it.');
  return text;
}

function configOption(): Option {
  return new Option('-c, --config <file>', 'the config file, YAML or JSON').default('config.yml');
}

// A mistyped command falls through to `start`, where commander would only count the arguments.
function refuseArguments(command: Command): void {
  const [stray] = command.args;
  if (stray === undefined) return;
  const nearest = closest(
    stray,
    program.commands.map((it) => it.name()),
  );
  const isTypo = command.name() === 'start' && distance(stray, nearest) <= 2;
  const hint = isTypo ? `Did you mean ${nearest}?` : 'A config file goes after -c.';
  command.error(`error: '${stray}' is no command or option. ${hint}`);
}

const program: Command = new Command('meldgate')
  .description('An authenticated, aggregating reverse proxy')
  .version(version, '-v, --version')
  .option('--env <file>', "read variables from this file's NAME=value lines")
  .configureHelp({ showGlobalOptions: true })
  .hook('preAction', async () => {
    const { env } = program.opts<{ env?: string }>();
    if (env !== undefined) (await import('./env.js')).loadEnv(env);
  })
  .showHelpAfterError('Run meldgate --help for the commands.');

program
  .command('start', { isDefault: true })
  .description('serve a config file (the default command)')
  .allowExcessArguments()
  .hook('preAction', refuseArguments)
  .addOption(configOption())
  .addOption(
    new Option(
      '--services <urls>',
      'serve these as one API, without a config: URL or name=URL, with commas between',
    ).conflicts('config'),
  )
  .option('--port <port>', 'the port for --services (default: $PORT, else 8000)', parsePort)
  .option('--host <host>', 'the address for --services (default: 127.0.0.1)')
  .option(
    '--result-file <file>',
    'write "applied" here once listening, and "applied" or "refused" after a reload',
  )
  .action(async (options: StartOptions) =>
    (await import('./start.js')).startCommand({ ...options, ...program.opts<{ env?: string }>() }),
  );

program
  .command('init')
  .description('write a config.yml with a login, and its secrets to .env')
  .option('--upstream <url>', 'the site to protect')
  .addOption(
    new Option(
      '--services <urls>',
      'the services to serve as one API: URL or name=URL, with commas between',
    ).conflicts('upstream'),
  )
  .option('--port <port>', 'the port to listen on (default: 8000)', parsePort)
  .action(async (options: InitOptions) => (await import('./init.js')).initCommand(options));

program
  .command('demo')
  .description('serve a small site and four services behind a login')
  .option('--port <port>', 'the port on 127.0.0.1', parsePort, 8000)
  .action(async ({ port }: { port: number }) => (await import('./demo.js')).demoCommand(port));

program
  .command('check')
  .description('validate a config file without listening')
  .argument('[file]', 'the same as --config')
  .addOption(configOption())
  .option('--strict', 'exit with 1 on a warning too')
  .action(
    async (file: string | undefined, options: { config: string; strict?: boolean }, command: Command) => {
      if (file !== undefined && command.getOptionValueSource('config') !== 'default')
        command.error('error: name one config file, with or without -c.');
      await (await import('./check.js')).checkCommand(file ?? options.config, options);
    },
  );

program
  .command('relations')
  .description('list the relations that include can fetch, and the keys that were not linked')
  .allowExcessArguments()
  .hook('preAction', refuseArguments)
  .addOption(configOption())
  .addOption(
    new Option(
      '--services <urls>',
      'look at these, without a config: URL or name=URL, with commas between',
    ).conflicts('config'),
  )
  .option('--json', 'print JSON')
  .action(async (options: RelationsOptions) => (await import('./relations.js')).relationsCommand(options));

const contract = program.command('contract').description('keep a published API from changing unnoticed');

contract
  .command('update')
  .description("write each route's contract from its running services")
  .addOption(configOption())
  .action(async (options: ContractOptions) => (await import('./contract.js')).updateCommand(options));

contract
  .command('check')
  .description('list how the services differ from the contract, and fail if a change would break a client')
  .addOption(configOption())
  .option('--json', 'print JSON')
  .action(async (options: ContractOptions) => (await import('./contract.js')).checkContractCommand(options));

const openapi = program.command('openapi').description('work with OpenAPI documents');
const OUTPUT = [
  '-o, --output <file>',
  'write JSON or YAML, by its ending (default: JSON to stdout)',
] as const;

openapi
  .command('merge')
  .description('merge documents into one')
  .argument('<documents...>', 'files or URLs; name=DOC names one')
  .option(...OUTPUT)
  .option('--title <title>', 'the title of the merged document')
  .option('--api-version <version>', 'its version, as in info.version')
  .option('--strict', 'fail on any warning')
  .action(async (documents: string[], options: MergeCommandOptions) =>
    (await import('./openapi.js')).mergeCommand(documents, options),
  );

openapi
  .command('dump')
  .description('print the merged document of a configured route')
  .addOption(configOption())
  .option('--route <name>', 'the route, if several have documents')
  .option(...OUTPUT)
  .action(async (options: DumpOptions) => (await import('./openapi.js')).dumpCommand(options));

program
  .command('graphql')
  .description('work with the merged API as GraphQL')
  .command('dump')
  .description('print the GraphQL schema of a configured route')
  .addOption(configOption())
  .option('--route <name>', 'the route, if several have documents')
  .action(async (options: DumpOptions) => (await import('./graphql.js')).dumpGraphqlCommand(options));

const sessions = program.command('sessions').description('work with sessions and personal tokens');

sessions
  .command('list')
  .description('list who is signed in, and their personal tokens')
  .addOption(configOption())
  .option('--json', 'print JSON')
  .action(async (options: ListOptions) => (await import('./sessions.js')).listCommand(options));

sessions
  .command('end')
  .description("end a user's sessions, personal tokens and open connections")
  .addOption(configOption())
  .requiredOption('--user <name>', 'the name, as in the list and the log', parseUser)
  .action(async (options: EndOptions) => (await import('./sessions.js')).endCommand(options));

program
  .command('hash-password')
  .description('print a hash for a password in basic_auth')
  .action(async () => (await import('./hash-password.js')).hashPasswordCommand());

program
  .command('new-key')
  .description('print a new API key, and its hash for api_keys')
  .option('--json', 'print JSON')
  .action(async (options: { json?: boolean }) => (await import('./new-key.js')).newKeyCommand(options));

try {
  await program.parseAsync();
} catch (error) {
  process.stderr.write(`${describeError(error)}\n`);
  process.exitCode = 1;
}
