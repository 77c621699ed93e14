import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { budgetSize, MemoryBudgetError } from '../../src/json/memory-budget.js';
import { nextTurn } from '../../src/json/turns.js';
import { MemoryPool } from '../../src/overload/memory-pool.js';
import { Overloaded } from '../../src/overload/overloaded.js';
import { runs } from '../support/seed.js';

const MB = 2 ** 20;

beforeEach(() => void vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] }));
afterEach(() => void vi.useRealTimers());

/** A pool of 90 MB, all of which an answer that is being sent holds. */
function fullPool() {
  const pool = new MemoryPool(90 * MB);
  const sender = pool.open();
  expect(sender.reserve(90 * MB)).toBeUndefined();
  sender.keepOnly(90 * MB);
  return { pool, sender };
}

it.each([
  ['the heap', 256, 8192, 1, 192],
  ['the container', 4096, 596, 1, 225],
  ["a worker's share of the container", 4096, 1184, 4, 90],
  ['a floor', 256, 64, 1, 16],
])('is sized from %s', (_what, heap, machine, processes, expected) => {
  expect(budgetSize({ heap: heap * MB, machine: machine * MB }, processes)).toBe(expected * MB);
});

it('refuses at once what could never fit', () => {
  expect(() => new MemoryPool(90 * MB).open().reserve(91 * MB)).toThrow(MemoryBudgetError);
});

it('serves small requests while large ones wait, and the large ones by age', async () => {
  const { pool, sender } = fullPool();
  const [first, second, third] = [pool.open(), pool.open(), pool.open()];
  const served: string[] = [];
  for (const [name, account] of Object.entries({ first, third, second }))
    void account.reserve(40 * MB)!.then(() => served.push(name) && account.close());
  expect(pool.open().reserve(100_000)).toBeUndefined();
  sender.close();
  await vi.advanceTimersByTimeAsync(0);
  expect(served).toEqual(['first', 'second', 'third']);
});

it('does not let requests with a long time-out keep those with a short one at the end of the line', async () => {
  const { pool, sender } = fullPool();
  const served: number[] = [];
  for (const timeout of [5000, 30_000, 10_000]) {
    const account = Object.assign(pool.open(), { deadline: performance.now() + timeout });
    void account.reserve(40 * MB)!.then(() => served.push(timeout) && account.close());
  }
  sender.close();
  await vi.advanceTimersByTimeAsync(0);
  expect(served).toEqual([5000, 10_000, 30_000]);
});

it('sheds a request that still waits at its deadline', async () => {
  const { pool } = fullPool();
  const account = Object.assign(pool.open(), { deadline: performance.now() + 500, onShed: vi.fn() });
  const outcome = account.reserve(10 * MB)!.catch((error) => error);
  await vi.advanceTimersByTimeAsync(400);
  expect(account.onShed).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(200);
  expect(await outcome).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
  expect([account.onShed.mock.calls.length, pool.waiting]).toEqual([1, 0]);
});

it('sheds a request that is still in line at half its time, since it could hardly finish', async () => {
  const { pool } = fullPool();
  const accounts = [pool.open(), pool.open()];
  for (const account of accounts) account.reserve(10 * MB)!.catch(() => {});
  await vi.advanceTimersByTimeAsync(4900);
  expect(pool.waiting).toBe(2);
  await vi.advanceTimersByTimeAsync(200);
  expect(accounts.map(({ refusal }) => refusal)).toEqual([undefined, expect.any(Overloaded)]);
});

it('takes the blame for a time-out only after a wait', () => {
  const { pool } = fullPool();
  const [waiting, other] = [pool.open(), pool.open()];
  waiting.reserve(10 * MB)!.catch(() => {});
  expect(other.shedIfDelayed()).toBeUndefined();
  expect(waiting.shedIfDelayed()).toBeInstanceOf(Overloaded);
});

it('bounds the queue, and sheds the youngest', async () => {
  const { pool } = fullPool();
  const accounts = Array.from({ length: 200 }, () => pool.open());
  for (const account of accounts.toReversed()) account.reserve(10 * MB)!.catch(() => {});
  expect(accounts.map(({ refusal }) => refusal instanceof Overloaded)).toEqual(
    accounts.map((_it, index) => index >= 180),
  );
});

it('keeps the start of a long body out of the reserve', () => {
  const { pool } = fullPool();
  expect(pool.open().reserveBody(MB, MB)).toBeInstanceOf(Promise);
  expect(pool.open().reserve(MB)).toBeUndefined();
});

/** Clients that each have an answer of 20 MB, with this many megabytes left to read. */
function readersOf(pool: MemoryPool, lefts: number[]) {
  return lefts.map((left) => {
    const [account, reader] = [pool.open(), { left: left * MB, cutOff: vi.fn() }];
    account.take(20 * MB);
    account.keepOnly(20 * MB);
    account.sendTo(reader);
    return reader;
  });
}

it('cuts off no more slow readers than it must, and first those that have most left', async () => {
  const pool = new MemoryPool(90 * MB);
  const [fast, ...slow] = readersOf(pool, [20, 5, 19, 10]);
  const granted = pool.open().reserve(60 * MB);
  for (let check = 0; check < 12; check++) {
    for (const reader of [fast, ...slow]) reader.left -= reader === fast ? MB / 4 : MB / 40;
    await vi.advanceTimersByTimeAsync(100);
  }
  expect([fast, ...slow].map(({ cutOff }) => cutOff.mock.calls.length)).toEqual([0, 0, 1, 1]);
  expect([granted instanceof Promise, pool.used, pool.waiting]).toEqual([true, 40 * MB, 1]);
});

it('cuts off a slow reader for work that cannot wait, though no request has waited before', async () => {
  const pool = new MemoryPool(90 * MB);
  const readers = readersOf(pool, [5, 19, 10, 7]);
  await vi.advanceTimersByTimeAsync(1200);
  pool.open().take(25 * MB);
  await vi.advanceTimersByTimeAsync(0);
  expect(readers.map(({ cutOff }) => cutOff.mock.calls.length)).toEqual([0, 1, 0, 0]);
  expect(pool.used).toBe(85 * MB);
});

it('does not let a request that is held up by its service block the others', async () => {
  const pool = new MemoryPool(90 * MB);
  expect(pool.open().reserve(40 * MB)).toBeUndefined();
  const granted = vi.fn();
  void pool
    .open()
    .reserve(40 * MB)!
    .then(granted);
  await vi.advanceTimersByTimeAsync(1200);
  expect(granted).toHaveBeenCalled();
});

it('lets no further request past the share while long bodies are being worked on', async () => {
  const pool = new MemoryPool(90 * MB);
  expect(pool.open().reserve(40 * MB)).toBeUndefined();
  void pool.open().reserve(40 * MB);
  for (let check = 0; check < 20; check++) await Promise.all([nextTurn(), vi.advanceTimersByTimeAsync(100)]);
  expect(pool.waiting).toBe(1);
});

it('never deadlocks, overspends or leaks, however requests interleave', async () => {
  const step = fc.record({
    mb: fc.integer({ min: 0, max: 14 }),
    canWait: fc.nat(4).map(Boolean),
    turns: fc.nat(5),
  });
  const request = fc.array(fc.array(step, { minLength: 1, maxLength: 2 }), { minLength: 1, maxLength: 3 });
  // The clock stands still, so no deadline can end a deadlock.
  await fc.assert(
    fc.asyncProperty(fc.array(request, { minLength: 1, maxLength: 25 }), async (requests) => {
      const pool = new MemoryPool(90 * MB);
      let most = 0;
      const outcomes = requests.map(async (calls) => {
        const account = pool.open();
        const call = async (steps: (typeof calls)[number]) => {
          for (const { mb, canWait, turns } of steps) {
            await (canWait ? account.reserve(mb * MB + 200_000) : account.take(mb * MB));
            most = Math.max(most, pool.used);
            for (let turn = 0; turn < turns; turn++) await Promise.resolve();
          }
        };
        return Promise.all(calls.map(call))
          .then(
            () => 200,
            ({ status }) => status,
          )
          .finally(() => account.close());
      });
      const statuses = await Promise.race([
        Promise.all(outcomes),
        new Promise((done) => setImmediate(done, ['stuck'])),
      ]);
      expect(statuses).toContain(200);
      expect((statuses as number[]).filter((status) => status !== 200 && status !== 503)).toEqual([]);
      expect([most <= pool.capacity, pool.used, pool.waiting]).toEqual([true, 0, 0]);
    }),
    runs(300),
  );
});
