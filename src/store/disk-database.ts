import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'libsql';
import { ConfigError } from '../config/problems.js';

const FILE = 'store.db';
/** The format's version, which covers the tables and the layout of every key and value. */
const VERSION = 1;
/** SQLite waits for another writer by blocking the thread, so the longer wait happens between attempts. */
const BLOCK_MS = 5;
const RETRY_MS = 5;
const MAX_WAIT_MS = 5000;

// Keys and values are blobs, because the driver cuts text at a NUL.
const SCHEMA = `
  BEGIN IMMEDIATE;
  CREATE TABLE IF NOT EXISTS entries (
    kind TEXT NOT NULL, key BLOB NOT NULL, value NOT NULL, ends_at INTEGER NOT NULL, PRIMARY KEY (kind, key)
  );
  CREATE INDEX IF NOT EXISTS entries_by_end ON entries (kind, ends_at);
  PRAGMA user_version = ${VERSION};
  COMMIT`;

type Parameter = string | number | Buffer;

function codeOf(error: unknown): string {
  return String((error as { code?: unknown }).code);
}

/** Runs `work` again while another process is writing. */
export async function inTurn<Result>(work: () => Result): Promise<Result> {
  const deadline = performance.now() + MAX_WAIT_MS;
  for (;;) {
    try {
      return work();
    } catch (error) {
      if (!codeOf(error).startsWith('SQLITE_BUSY') || performance.now() > deadline) throw error;
      await sleep(RETRY_MS);
    }
  }
}

/** The SQLite file of a store on disk. */
export class DiskDatabase {
  readonly #database: Database.Database;
  readonly #statements = new Map<string, Database.Statement>();

  private constructor(file: string) {
    this.#database = new Database(file, { timeout: BLOCK_MS });
  }

  static existsIn(folder: string): boolean {
    return existsSync(join(folder, FILE));
  }

  /** Rejects with a ConfigError that says what to do about a folder which can't be used. */
  static async open(folder: string): Promise<DiskDatabase> {
    let opened: DiskDatabase | undefined;
    try {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      // Closing any descriptor of the file would drop this process's locks on it, so one that exists is left alone.
      if (!DiskDatabase.existsIn(folder)) writeFileSync(join(folder, FILE), '', { flag: 'a', mode: 0o600 });
      const database = (opened = new DiskDatabase(join(folder, FILE)));
      await inTurn(() => database.#prepare());
      return database;
    } catch (error) {
      opened?.close();
      const { message } = error as Error;
      const fault = /CORRUPT|NOTADB/.test(codeOf(error))
        ? `is damaged (${message}). Restore the folder, or remove it, which signs everyone out`
        : `can't be used (${message})`;
      throw new ConfigError([`server.store: the store in ${folder} ${fault}`]);
    }
  }

  rows<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row[] {
    return this.#using(sql, (statement) => statement.raw().all(parameters) as Row[]);
  }

  /** Gives the number of rows that changed. */
  run(sql: string, ...parameters: Parameter[]): number {
    return this.#using(sql, (statement) => statement.run(parameters).changes);
  }

  /** All of `work` or none of it. Any write survives the process; a durable one also survives the machine. */
  write<Result>(work: () => Result, { isDurable }: { isDurable: boolean }): Result {
    this.#demandOpen();
    try {
      this.#database.exec(`PRAGMA synchronous = ${isDurable ? 'FULL' : 'NORMAL'}; BEGIN IMMEDIATE`);
      const result = work();
      this.#database.exec('COMMIT');
      return result;
    } finally {
      this.#rollBack();
    }
  }

  close(): void {
    this.#statements.clear();
    if (this.#database.open) this.#database.close();
  }

  #prepare(): void {
    const [version] = this.rows<[number]>('PRAGMA user_version')[0] ?? [];
    if (Number(version) > VERSION) throw new Error('a later release has written it; run that release');
    const [verdict] = this.rows<[string]>('PRAGMA quick_check(1)')[0] ?? [];
    if (verdict !== 'ok')
      throw Object.assign(new Error('it fails its integrity check'), { code: 'SQLITE_CORRUPT' });
    if (version === VERSION) return;
    try {
      this.#database.exec(`PRAGMA journal_mode = WAL; ${SCHEMA}`);
    } finally {
      this.#rollBack();
    }
  }

  #using<Result>(sql: string, use: (statement: Database.Statement) => Result): Result {
    this.#demandOpen();
    const statement = this.#statements.get(sql) ?? this.#database.prepare(sql);
    this.#statements.set(sql, statement);
    return use(statement);
  }

  #rollBack(): void {
    if (this.#database.inTransaction) this.#database.exec('ROLLBACK');
  }

  #demandOpen(): void {
    if (!this.#database.open) throw new Error('the store is closed');
  }
}
