// Long bodies are worked on a piece at a time, so that other requests are served in between.

/** How much JSON is read before other requests get a turn. */
export const BYTES_PER_TURN = 128 * 1024;
/** The same for bytes that are only copied, which is several times faster. */
export const COPIED_BYTES_PER_TURN = 4 * BYTES_PER_TURN;

let lastTurn: Promise<void> = Promise.resolve();

/**
 * Waits for a turn of the event loop that no other long text shares. Node accepts one connection in each turn,
 * so turns that grew with the number of large requests would keep new clients waiting.
 */
export function nextTurn(): Promise<void> {
  lastTurn = lastTurn.then(() => new Promise((resolve) => setImmediate(resolve)));
  return lastTurn;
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
