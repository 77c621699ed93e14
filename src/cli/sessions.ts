import { Directory, type Listing } from '../auth/session/directory.js';
import { readConfig } from '../config/read.js';
import { folderOfStore } from '../config/store-location.js';
import { LogWriter } from '../observe/log.js';
import { openStore } from '../store/open.js';
import { StoreDown } from '../store/store.js';

export interface ListOptions {
  config: string;
  json?: boolean;
}

export interface EndOptions {
  config: string;
  user: string;
}

async function withDirectory(file: string, use: (directory: Directory) => Promise<string>): Promise<void> {
  const { server, logging } = (await readConfig(file)).settings;
  if (server.store === 'memory')
    throw new Error(
      'The sessions command needs a store that it can share with the gateway. Set server.store to file:PATH or a Redis URL.',
    );
  const folder = folderOfStore(server.store);
  // A new, empty store would report success while the gateway's own went on admitting the user.
  if (folder && !(await import('../store/disk-database.js')).DiskDatabase.existsIn(folder))
    throw new Error(
      `There is no store in ${folder}, or this user may not read it. Run this as the gateway is run: on its machine, with its config file and as its user.`,
    );
  const writer = new LogWriter({ ...logging, level: 'error' }, process.stderr);
  const store = await openStore(server.store, writer.log);
  try {
    process.stdout.write(await use(new Directory(store, server.session_key ?? [])));
  } catch (error) {
    if (!(error instanceof StoreDown)) throw error;
    throw new Error('The store cannot be reached. Run the command again when it is back', { cause: error });
  } finally {
    await store.close();
    writer.flush();
  }
}

/** A name comes from a provider or a user, and must not steer the terminal. */
function printable(text: string): string {
  return text.replaceAll(/[\p{Cc}\p{Cf}\u2028\u2029]/gu, (it) => `\\u{${it.codePointAt(0)?.toString(16)}}`);
}

function rowOf({
  user,
  kind,
  route,
  ip,
  startedAt,
  createdAt,
  endsAt,
  name,
}: Listing): Record<string, string | undefined> {
  const [started, ends] = [createdAt ?? startedAt, endsAt].map((ms) =>
    new Date(ms).toISOString().replace(/\.\d+/, ''),
  );
  return { user, kind, route, ip, started, ends, name };
}

function tableOf(rows: readonly Record<string, string | undefined>[]): string {
  const lines = [
    Object.keys(rows[0] ?? {}).map((name) => name.toUpperCase()),
    ...rows.map((row) => Object.values(row).map((cell = '') => printable(cell))),
  ];
  const widths = lines.reduce<number[]>(
    (widest, cells) => cells.map(({ length }, column) => Math.max(length, widest[column] ?? 0)),
    [],
  );
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return lines.map((cells) => `${cells.map(pad).join('  ').trimEnd()}\n`).join('');
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function listCommand({ config, json }: ListOptions): Promise<void> {
  return withDirectory(config, async (directory) => {
    const { listings, unnamed } = await directory.list();
    if (unnamed > 0)
      process.stderr.write(
        `Not shown: ${counted(unnamed, 'session')} from an earlier release or another session_key. "sessions end" reaches those too.\n`,
      );
    const rows = listings.map(rowOf);
    if (json) return `${JSON.stringify(rows, undefined, 2)}\n`;
    return rows.length > 0 ? tableOf(rows) : 'No sessions or personal tokens are listed.\n';
  });
}

export function endCommand({ config, user }: EndOptions): Promise<void> {
  return withDirectory(config, async (directory) => {
    const ended = await directory.endUser(user);
    // A script that mistypes a name must not take the leaver for locked out.
    if (ended.length === 0)
      throw new Error(
        `No session or personal token is listed for ${printable(user)}. Check the name with "sessions list". Open connections and unlisted sessions under exactly that name were ended.`,
      );
    const tokens = ended.filter(({ kind }) => kind === 'token').length;
    const names = [...new Set(ended.map((listing) => printable(listing.user)))].join(', ');
    return `Ended ${counted(ended.length - tokens, 'session')} and ${counted(tokens, 'personal token')} of ${names}.\n`;
  });
}
