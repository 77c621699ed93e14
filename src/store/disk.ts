import type { Log } from '../observe/log.js';
import { DiskDatabase, inTurn } from './disk-database.js';
import { LiveSessions } from './live-sessions.js';
import { OutageLog } from './outage-log.js';
import { ENDINGS, outlivesGroups, StoreDown, type Store } from './store.js';

const KINDS = ['value', 'count', 'login', 'group', 'ending', 'revoked'] as const;
type Kind = (typeof KINDS)[number];

const SWEEP_MS = 2000;
/** The most expired rows of each kind that one sweep deletes, so that it holds up no request. */
const MAX_SWEPT = 5000;

const READ = 'SELECT value FROM entries WHERE kind = ? AND key = ? AND ends_at > ?';
const READ_ALL = 'SELECT key, value, ends_at FROM entries WHERE kind = ? AND ends_at > ?';
const PUT = 'INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)';
const REMOVE = 'DELETE FROM entries WHERE kind = ? AND key = ?';
const READ_COUNT = `SELECT value, ends_at FROM entries WHERE kind = 'count' AND key = ? AND ends_at > ?`;
const ADD_TO_COUNT = `UPDATE entries SET value = value + ? WHERE kind = 'count' AND key = ?`;
const SWEEP = `DELETE FROM entries WHERE rowid IN
  (SELECT rowid FROM entries WHERE kind = ? AND ends_at <= ? LIMIT ${MAX_SWEPT})`;

function textOf(blob: ArrayBuffer): string {
  return Buffer.from(blob).toString();
}

function after(ms: number): number {
  return Date.now() + Math.max(1, Math.ceil(ms));
}

/** The store of one machine's processes. It lists logins, not logouts, so that lost data revives no cookie. */
export async function openDiskStore(folder: string, log: Log): Promise<Store> {
  const database = await DiskDatabase.open(folder);
  const outage = new OutageLog(log);

  function find(kind: Kind, key: string): string | undefined {
    const [row] = database.rows<[ArrayBuffer]>(READ, kind, Buffer.from(key), Date.now());
    return row && textOf(row[0]);
  }

  function findAll(kind: Kind, endsAfter: number): { key: string; value: string; endsAt: number }[] {
    return database
      .rows<[ArrayBuffer, ArrayBuffer, number]>(READ_ALL, kind, endsAfter)
      .map(([key, value, endsAt]) => ({ key: textOf(key), value: textOf(value), endsAt }));
  }

  function findCount(key: string): [hits: number, endsAt: number] | undefined {
    return database.rows<[number, number]>(READ_COUNT, Buffer.from(key), Date.now())[0];
  }

  function put(kind: Kind, key: string, value: string | number, endsAt: number): void {
    database.run(PUT, kind, Buffer.from(key), typeof value === 'string' ? Buffer.from(value) : value, endsAt);
  }

  function remove(kind: Kind, key: string): void {
    database.run(REMOVE, kind, Buffer.from(key));
  }

  function read<Result>(work: () => Result): Promise<Result> {
    return inTurn(work).catch((cause: Error) => {
      outage.down(new Error(`${cause.message}, in ${folder}`));
      throw new StoreDown(cause);
    });
  }

  async function write<Result>(work: () => Result, isDurable = true): Promise<Result> {
    return read(() => database.write(work, { isDurable }));
  }

  /** It also finds the end of an outage, by a write: a full disk can still be read. */
  async function sweep(): Promise<void> {
    const wasDown = outage.isDown;
    await write(() => {
      for (const kind of KINDS) database.run(SWEEP, kind, Date.now());
      if (wasDown) put('value', 'probe', String(Date.now()), after(SWEEP_MS));
    }, false);
    if (wasDown) outage.up();
  }

  const live = new LiveSessions(
    (session) =>
      read(() => {
        const endTimes = (session.groups ?? []).map((name) => find('group', name));
        return find('login', session.id) !== undefined && outlivesGroups(session, endTimes);
      }),
    () => !outage.isDown,
  );
  const sweeper = setInterval(() => void sweep().catch(() => {}), SWEEP_MS).unref();

  return {
    get isUp() {
      return !outage.isDown;
    },
    get: (key) => read(() => find('value', key)),
    set: (key, value, ttlMs) => write(() => put('value', key, value, after(ttlMs))),
    claim: (key, value, ttlMs) =>
      write(() => {
        const isFree = find('value', key) === undefined;
        if (isFree) put('value', key, value, after(ttlMs));
        return isFree;
      }),
    delete: (key, ifValue) =>
      write(() => {
        if (ifValue === undefined || find('value', key) === ifValue) remove('value', key);
      }),
    count: (key, windowMs) =>
      write(() => {
        const [hits, endsAt] = findCount(key) ?? [0, after(windowMs)];
        if (hits === 0) put('count', key, 1, endsAt);
        else database.run(ADD_TO_COUNT, 1, Buffer.from(key));
        return { count: hits + 1, resetInMs: endsAt - Date.now() };
      }, false),
    uncount: (key) =>
      write(() => {
        if ((findCount(key)?.[0] ?? 0) > 1) database.run(ADD_TO_COUNT, -1, Buffer.from(key));
        else remove('count', key);
      }, false),
    startSession: ({ id, endsAt }, label = '') => write(() => put('login', id, label, endsAt)),
    async endSession({ id }) {
      await write(() => {
        remove('login', id);
        put('ending', id, '', after(ENDINGS.keptMs));
      });
      live.forget(id);
    },
    async endGroup(name, ttlMs) {
      await write(() => {
        put('group', name, String(Date.now()), after(ttlMs));
        put('ending', name, '', after(ENDINGS.keptMs));
      });
      live.forgetAll();
    },
    endings: (withinMs) =>
      read(() =>
        findAll('ending', Date.now() + ENDINGS.keptMs - withinMs).map(({ key, endsAt }) => ({
          name: key,
          at: endsAt - ENDINGS.keptMs,
        })),
      ),
    listSessions: () =>
      read(() =>
        findAll('login', Date.now()).map(({ key, value }) => ({ id: key, label: value || undefined })),
      ),
    isLive: (session) => live.has(session),
    revoke: ({ id, endsAt }) => write(() => put('revoked', id, '', endsAt)),
    isRevoked: ({ id }) => read(() => find('revoked', id) !== undefined),
    close() {
      clearInterval(sweeper);
      return Promise.resolve(database.close());
    },
  };
}
