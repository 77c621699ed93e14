import { MemoryBudgetError, type MemoryBudget } from '../json/memory-budget.js';
import { countTurns } from '../json/turns.js';
import { Overloaded } from './overloaded.js';

const MB = 2 ** 20;
/** For a request that has no deadline of its own, counted from its first wait. */
const DEFAULT_WAIT_MS = 10_000;
/** A leader that is held up by a slow service or a slow upload hands on after this long. */
const TURN_MS = 1000;
const CHECK_EVERY_MS = 100;
/** A client is slow if it takes less than 1 MB in this many checks. A clock would blame it for a stalled process. */
const CHECKS_PER_MB = 10;
/** What a request can do without is kept up to this size even while large requests fill their share. */
const TINY_BYTES = 64 * 1024;

interface Wait {
  readonly bytes: number;
  resolve(): void;
  reject(reason: Error): void;
}

/** The client of a long response. */
export interface Reader {
  /** The bytes that it has yet to take. */
  readonly left: number;
  cutOff(): void;
}

interface Pace {
  readonly reader: Reader;
  /** What was left when it had last taken a megabyte, and the checks since then. */
  left: number;
  checks: number;
}

/** What the pool knows of one account. */
interface Holding {
  /** Lower is older. */
  readonly order: number;
  readonly account: MemoryAccount;
  bytes: number;
  isLarge: boolean;
  waits: Wait[];
  hasWaited: boolean;
  /** When it is shed unless it has got memory as a large request. Undefined until it waits or gets some. */
  startBy: number | undefined;
  /** Why it gets no more. */
  refusal: Error | undefined;
}

/**
 * Those that have started go first, and then the most urgent.
 * By age alone, the route with the longest time-out would always win.
 */
function goesBefore(one: Holding, other: Holding): boolean {
  const rankOf = ({ startBy = 0 }: Holding): number => (startBy === Infinity ? -Infinity : startBy);
  return rankOf(one) === rankOf(other) ? one.order < other.order : rankOf(one) < rankOf(other);
}

/**
 * The memory that all requests of a process share. How much may be in use when a request gets more depends on the request:
 *
 * - A small one may fill the budget and a reserve beyond it, so large ones can't starve it.
 * - A large one may fill a third. Past that it waits in line.
 * - Requests that each hold a part could wait for each other for ever. So one of them at a time, the leader, may fill
 *   the budget. What it needs is taken from slow readers and from the end of the line.
 */
export class MemoryPool {
  /** The most that a large request may bring the use to, and so the most for one. */
  readonly size: number;
  /** The size and the reserve. */
  readonly capacity: number;
  /** A request with a longer body is large, though it holds little yet. */
  readonly smallBodySize: number;
  readonly #smallRequestSize: number;
  /** A call that waits has socket buffers that nobody is charged for. */
  readonly #maxWaits: number;
  #used = 0;
  #opened = 0;
  #waits = 0;
  /** In the order of `goesBefore`. */
  readonly #queue: Holding[] = [];
  readonly #readers = new Map<Holding, Pace>();
  #leader: Holding | undefined;
  #ledSince = 0;
  #turnsSeen = 0;
  #wasShortAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;

  constructor(size: number) {
    this.size = size;
    this.capacity = size + Math.floor((size * 3) / 16);
    this.#smallRequestSize = Math.min(size / 32, 8 * MB);
    this.smallBodySize = this.#smallRequestSize / 16;
    this.#maxWaits = Math.max(Math.floor((2 * size) / MB), 16);
  }

  get used(): number {
    return this.#used;
  }

  /** The requests that wait for memory. */
  get waiting(): number {
    return this.#queue.length;
  }

  /** Whether a request has had to wait, or was shed, in the last `ms` milliseconds. */
  wasShortWithin(ms: number): boolean {
    return this.#queue.length > 0 || performance.now() - this.#wasShortAt < ms;
  }

  open(): MemoryAccount {
    return new MemoryAccount(this, this.#opened++);
  }

  // The methods below are for MemoryAccount alone.

  /** Gives a promise only if the request has to wait. */
  reserve(holding: Holding, bytes: number): Promise<void> | undefined {
    this.#check(holding, bytes);
    const isHeldUp = holding.isLarge && (this.#queue.length > 0 || !this.#fits(holding, bytes));
    if (isHeldUp && this.#mayLead(holding)) this.#appoint(holding);
    if ((isHeldUp && holding !== this.#leader) || !this.#fits(holding, bytes))
      return new Promise((resolve, reject) => this.#enqueue(holding, { bytes, resolve, reject }));
    this.#charge(holding, bytes);
    return undefined;
  }

  /** For what the request can do without. It neither waits nor sheds. */
  takeIfFree(holding: Holding, bytes: number): boolean {
    const limit = holding.bytes + bytes <= TINY_BYTES ? this.size : this.size / 3;
    const isFree = !holding.refusal && this.#used + bytes <= limit;
    if (isFree) this.#add(holding, bytes);
    return isFree;
  }

  /** For work that can't wait. It is under way, so it goes before younger requests that are waiting. */
  take(holding: Holding, bytes: number): void {
    this.#check(holding, bytes);
    const lack = this.#used + bytes - (holding.isLarge ? this.size : this.capacity);
    if (lack > 0 && !this.#free(lack, holding, holding.isLarge ? holding.order : -1))
      throw this.shed(holding);
    this.#charge(holding, bytes);
  }

  giveBack(holding: Holding, bytes: number): void {
    this.#add(holding, -Math.min(bytes, holding.bytes));
    this.#serve();
  }

  /** The request needs no more than it holds, and keeps `bytes` of that. */
  settle(holding: Holding, bytes: number, reason: Error): void {
    this.#stop(holding, bytes, reason);
    this.#serve();
  }

  watch(holding: Holding, reader: Reader): void {
    if (holding.bytes === 0) return;
    this.#readers.set(holding, { reader, left: reader.left, checks: 0 });
    this.#keepChecking();
  }

  shed(holding: Holding): Error {
    const reason = holding.refusal ?? this.#shed(holding);
    this.#serve();
    return reason;
  }

  #check(holding: Holding, bytes: number): void {
    if (holding.refusal) throw holding.refusal;
    if (holding.bytes + bytes > this.size) throw new MemoryBudgetError();
    if (holding.bytes + bytes > this.#smallRequestSize) holding.isLarge = true;
  }

  #add(holding: Holding, bytes: number): void {
    holding.bytes += bytes;
    this.#used += bytes;
  }

  #charge(holding: Holding, bytes: number): void {
    this.#add(holding, bytes);
    if (holding.isLarge) holding.startBy = Infinity;
  }

  #limitFor(holding: Holding): number {
    if (!holding.isLarge) return this.capacity;
    return holding === this.#leader ? this.size : this.size / 3;
  }

  #fits(holding: Holding, bytes: number): boolean {
    return this.#used + bytes <= this.#limitFor(holding);
  }

  /** A request that holds more than the leader has more work to lose, so it takes over. */
  #mayLead({ bytes }: Holding): boolean {
    if (!this.#leader) return this.#queue.length === 0;
    return bytes > Math.max(this.#leader.bytes, this.size / 3);
  }

  #appoint(holding: Holding | undefined): void {
    this.#leader = holding;
    this.#ledSince = performance.now();
  }

  #enqueue(holding: Holding, wait: Wait): void {
    const now = performance.now();
    if (holding.waits.push(wait) === 1) {
      const deadline = (holding.account.deadline ??= now + DEFAULT_WAIT_MS);
      // In a long line, each request would otherwise get its memory just as its time runs out.
      holding.startBy ??= (now + deadline) / 2;
      this.#queue.splice(this.#queue.findLastIndex((other) => goesBefore(other, holding)) + 1, 0, holding);
    }
    this.#waits++;
    holding.hasWaited = true;
    this.#wasShortAt = now;
    this.#keepChecking();
    this.#serve();
    while (this.#waits > this.#maxWaits)
      this.shed(this.#queue.findLast(({ isLarge }) => isLarge) ?? (this.#queue.at(-1) as Holding));
  }

  /** Grants what fits now: to small requests, to the leader, and to the others in their order. */
  #serve(): void {
    if (this.#queue.length === 0) return;
    for (const small of this.#queue.filter(({ isLarge }) => !isLarge)) this.#grant(small);
    if (!this.#leader) this.#appoint(this.#queue[0]);
    const leader = this.#leader;
    while (leader && !this.#grant(leader)) if (!this.#makeRoomFor(leader)) return;
    while (this.#queue[0] && this.#grant(this.#queue[0]));
  }

  /** Gives a request what it waits for, as far as that fits, and tells whether it was all. */
  #grant(holding: Holding): boolean {
    for (let wait = holding.waits[0]; wait; wait = holding.waits[0]) {
      // Its other calls may have been granted theirs meanwhile.
      const isTooMuch = holding.bytes + wait.bytes > this.size;
      if (!isTooMuch && !this.#fits(holding, wait.bytes)) return false;
      holding.waits.shift();
      this.#waits--;
      if (holding.waits.length === 0) this.#queue.splice(this.#queue.indexOf(holding), 1);
      if (isTooMuch) {
        wait.reject(new MemoryBudgetError());
      } else {
        this.#charge(holding, wait.bytes);
        wait.resolve();
      }
    }
    return true;
  }

  /** Requests that work, or send to a fast client, will soon give their memory back by themselves. The others won't. */
  #makeRoomFor(leader: Holding): boolean {
    const stuck = [...this.#queue, ...this.#slowReaders()].reduce((sum, { bytes }) => sum + bytes, 0);
    const lack = stuck + (leader.waits[0] as Wait).bytes - this.#limitFor(leader);
    return lack > 0 && this.#free(lack, leader, -1);
  }

  /** Those with the most left to read come first, so that the others get to their end. */
  #slowReaders(): Holding[] {
    return [...this.#readers]
      .filter(([, { checks }]) => checks >= CHECKS_PER_MB)
      .sort(([, one], [, other]) => other.reader.left - one.reader.left)
      .map(([holding]) => holding);
  }

  /** Cuts slow readers off, and then sheds waiting requests that came after `after`, but none unless that is enough. */
  #free(lack: number, spared: Holding, after: number): boolean {
    const waiting = this.#queue.filter((it) => it !== spared && it.order > after && it.bytes > 0).reverse();
    const candidates = [
      ...this.#slowReaders(),
      ...waiting.filter(({ isLarge }) => isLarge),
      ...waiting.filter(({ isLarge }) => !isLarge),
    ];
    let freed = 0;
    const count = candidates.findIndex(({ bytes }) => (freed += bytes) >= lack) + 1;
    for (const victim of candidates.slice(0, count)) this.#shed(victim);
    return count > 0;
  }

  #shed(holding: Holding): Error {
    const reason = new Overloaded('memory');
    const reader = this.#readers.get(holding)?.reader;
    this.#wasShortAt = performance.now();
    this.#stop(holding, 0, reason);
    // Later, so that cancelling its calls can't change the queue while the pool walks it.
    queueMicrotask(() => (reader ? reader.cutOff() : holding.account.onShed?.(reason)));
    return reason;
  }

  #stop(holding: Holding, keptBytes: number, reason: Error): void {
    holding.refusal ??= reason;
    this.#add(holding, Math.min(keptBytes - holding.bytes, 0));
    if (this.#readers.size > 0 && holding.bytes === 0) this.#readers.delete(holding);
    if (this.#leader === holding) this.#leader = undefined;
    if (holding.waits.length === 0) return;
    this.#queue.splice(this.#queue.indexOf(holding), 1);
    this.#waits -= holding.waits.length;
    for (const wait of holding.waits.splice(0)) wait.reject(reason);
  }

  #isLate(holding: Holding, now: number): boolean {
    const { account, isLarge, startBy = now } = holding;
    return (account.deadline ?? now) <= now || (isLarge && holding !== this.#leader && startBy <= now);
  }

  #keepChecking(): void {
    this.#timer ??= setInterval(() => this.#checkTimes(), CHECK_EVERY_MS).unref();
  }

  #checkTimes(): void {
    const now = performance.now();
    for (const pace of this.#readers.values()) {
      if (pace.left - pace.reader.left < MB) pace.checks++;
      else Object.assign(pace, { left: pace.reader.left, checks: 0 });
    }
    for (const late of this.#queue.filter((holding) => this.#isLate(holding, now))) this.#shed(late);
    // While long bodies are being worked on, more leaders would only share the same processor.
    if (countTurns() !== this.#turnsSeen) this.#ledSince = now;
    this.#turnsSeen = countTurns();
    if (this.#leader?.waits.length === 0 && now - this.#ledSince > TURN_MS) this.#leader = undefined;
    this.#serve();
    if (this.#queue.length > 0 || this.#readers.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

/** Made once, since every request ends with it and an Error is costly to make. */
const REQUEST_OVER = new Error('the request is over');

/** One request's share of the pool. `reserve` and `take` throw a MemoryBudgetError for more than would ever fit. */
export class MemoryAccount implements MemoryBudget {
  /** When waiting ends in a 503, on the clock of `performance.now()`. */
  deadline: number | undefined;
  /** Stops the request's work. */
  onShed: ((reason: Error) => void) | undefined;
  readonly #pool: MemoryPool;
  readonly #holding: Holding;

  constructor(pool: MemoryPool, order: number) {
    this.#pool = pool;
    this.#holding = {
      order,
      account: this,
      bytes: 0,
      isLarge: false,
      waits: [],
      hasWaited: false,
      startBy: undefined,
      refusal: undefined,
    };
  }

  get bytes(): number {
    return this.#holding.bytes;
  }

  /** Why it gets no more memory: it was shed, or it is over. */
  get refusal(): Error | undefined {
    return this.#holding.refusal;
  }

  /** Charges the bytes. Gives a promise only if it has to wait for them; that rejects if the request is shed. */
  reserve(bytes: number): Promise<void> | undefined {
    return this.#pool.reserve(this.#holding, bytes);
  }

  /** Like `reserve`, for more of a body that has this length in all. */
  reserveBody(bytes: number, length: number): Promise<void> | undefined {
    if (length > this.#pool.smallBodySize) this.#holding.isLarge = true;
    return this.#pool.reserve(this.#holding, bytes);
  }

  /** Like `reserve`, for whatever the request's charge falls short of this. */
  reserveInAll(bytes: number): Promise<void> | undefined {
    return this.reserve(Math.max(bytes - this.bytes, 0));
  }

  /** For work that can't wait. */
  take(bytes: number): void {
    this.#pool.take(this.#holding, bytes);
  }

  takeIfFree(bytes: number): boolean {
    return this.#pool.takeIfFree(this.#holding, bytes);
  }

  giveBack(bytes: number): void {
    this.#pool.giveBack(this.#holding, bytes);
  }

  /** Gives the request up, and gives the 503 that says so. */
  shed(): Error {
    return this.#pool.shed(this.#holding);
  }

  /** For a request that ran out of time. If it has waited for memory, it is shed, and no service is blamed. */
  shedIfDelayed(): Error | undefined {
    return this.#holding.hasWaited ? this.shed() : undefined;
  }

  /** The answer is made: all but `bytes` goes back, and nothing more can be charged. */
  keepOnly(bytes: number): void {
    this.onShed = undefined;
    this.#pool.settle(this.#holding, bytes, REQUEST_OVER);
  }

  /** What is kept goes to this reader, which is cut off if it is slow while another request needs the memory. */
  sendTo(reader: Reader): void {
    this.#pool.watch(this.#holding, reader);
  }

  close(): void {
    this.keepOnly(0);
  }
}
