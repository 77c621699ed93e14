// Long bodies are worked on a piece at a time, so that other requests are served in between.

/** How much JSON is read before other requests get a turn. */
export const BYTES_PER_TURN = 128 * 1024;
/** The same for bytes that are only copied, which is several times faster. */
export const COPIED_BYTES_PER_TURN = 4 * BYTES_PER_TURN;

/** A request that is charged less memory than this has too little work to be worth sharing out. */
export const LARGE_CHARGE_BYTES = 4 * 2 ** 20;

/** The most time that long work gets in one turn of the event loop, beyond the piece that it has begun. */
const MAX_SHARE_MS = 20;

let lastTurn: Promise<void> = Promise.resolve();
let shareEndsAt = 0;
let turnsTaken = 0;

/**
 * Waits until the next piece of long work may run. All such work together gets as much time in a turn of the event loop
 * as the other requests have just had. Node accepts one connection in each turn, so turns that grew with the number of
 * large requests would keep new clients waiting. With only one piece in each turn, a busy process would finish none.
 */
export function nextTurn(): Promise<void> {
  turnsTaken++;
  lastTurn = lastTurn.then(() => (performance.now() < shareEndsAt ? undefined : letOthersRun()));
  return lastTurn;
}

function letOthersRun(): Promise<void> {
  const start = performance.now();
  return new Promise((resolve) =>
    setImmediate(() => {
      const now = performance.now();
      shareEndsAt = now + Math.min(now - start, MAX_SHARE_MS);
      resolve();
    }),
  );
}

/** Grows while long work goes on. */
export function countTurns(): number {
  return turnsTaken;
}

/** Like `Buffer.concat`, but it gives a promise for a long result. It takes the pieces out of their array. */
export function concatInTurns(pieces: Buffer[]): Buffer | Promise<Buffer> {
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  return length > COPIED_BYTES_PER_TURN
    ? copyInTurns(pieces.splice(0).reverse(), length)
    : Buffer.concat(pieces.splice(0), length);
}

/** Each piece is let go once it is copied, so that the body is not held twice. */
async function copyInTurns(lastFirst: Buffer[], length: number): Promise<Buffer> {
  const whole = Buffer.allocUnsafe(length);
  for (let at = 0, pauseAt = COPIED_BYTES_PER_TURN; at < length;) {
    if (at === pauseAt) {
      await nextTurn();
      pauseAt += COPIED_BYTES_PER_TURN;
    }
    const piece = lastFirst.pop() as Buffer;
    const copied = piece.copy(whole, at, 0, Math.min(piece.length, pauseAt - at));
    if (copied < piece.length) lastFirst.push(piece.subarray(copied));
    at += copied;
  }
  return whole;
}
