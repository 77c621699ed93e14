import { HttpProblem } from '../http/problem.js';

export interface Count {
  /** Hits in the current window, this one included. */
  count: number;
  resetInMs: number;
}

/** One sign-in, as far as the store knows it. Times are in milliseconds since 1970. */
export interface SessionSpan {
  readonly id: string;
  readonly startedAt: number;
  readonly endsAt: number;
  /** The groups with which it can be ended, such as all sessions of its user. */
  readonly groups?: readonly string[];
}

export interface ListedSession {
  id: string;
  /** Absent for a session that an earlier release started. */
  label?: string;
}

/** A session or a group that was ended. */
export interface Ending {
  /** The session's id or the group's name. */
  name: string;
  at: number;
}

/** How long a store remembers ended sessions and groups, and the most that it keeps in memory or in Redis. */
export const ENDINGS = { keptMs: 86_400_000, max: 100_000 };

/**
 * State that outlives a request and a reload, and that processes share on disk or through Redis. While the
 * store can't be reached, every method but `close` rejects with StoreDown.
 */
export interface Store {
  readonly isUp: boolean;
  /** Values may be dropped early when memory runs short, so never store one whose loss would let a caller in. */
  get(key: string): Promise<string | undefined>;
  set(key: string, value: string, ttlMs: number): Promise<void>;
  /** Sets a key that has no value. Of all callers that race for it, one gets true. */
  claim(key: string, value: string, ttlMs: number): Promise<boolean>;
  /** Removes a value. With `ifValue` it removes only that one, so that a lock is freed only by its holder. */
  delete(key: string, ifValue?: string): Promise<void>;
  /** Counts a hit in a fixed window, which starts at the key's first hit. */
  count(key: string, windowMs: number): Promise<Count>;
  /** Takes one hit back. */
  uncount(key: string): Promise<void>;
  /** `label` describes the session to `listSessions`. */
  startSession(session: SessionSpan, label?: string): Promise<void>;
  endSession(session: SessionSpan): Promise<void>;
  /** Ends the group's sessions that have started by now. `ttlMs` must outlast them. */
  endGroup(name: string, ttlMs: number): Promise<void>;
  /** What any process has ended in the last `withinMs`, in one call. */
  endings(withinMs: number): Promise<Ending[]>;
  /** Reads the whole store, so it is not for requests. It includes sessions that only their group has ended. */
  listSessions(): Promise<ListedSession[]>;
  /** False once the login was ended. Every request by cookie asks, so it avoids a promise where it can. */
  isLive(session: SessionSpan): boolean | Promise<boolean>;
  /** Lists a bearer token, by a digest of it, as one that must not pass. */
  revoke(token: SessionSpan): Promise<void>;
  isRevoked(token: SessionSpan): boolean | Promise<boolean>;
  close(): Promise<void>;
}

export class StoreDown extends HttpProblem {
  override name = 'StoreDown';

  constructor(cause?: unknown) {
    super(503, 'The gateway cannot reach its store. Try again shortly.', {
      cause,
      headers: { 'retry-after': '2' },
    });
  }
}

/** Whether none of a session's groups was ended since it started. A time that can't be read ends it. */
export function outlivesGroups(
  { startedAt }: SessionSpan,
  endTimes: readonly (string | null | undefined)[],
): boolean {
  return endTimes.every((at) => at === null || at === undefined || startedAt > Number(at));
}
