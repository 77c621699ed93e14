import { Readable } from 'node:stream';
import { pause } from './wait.js';

const CHUNK = Buffer.alloc(64 * 1024, 'x');
export const READER = { stallSeconds: 2, megabytesPerSecond: 128 };

/** A stream of `bytes` bytes, as fast as it is read. */
export function filler(bytes) {
  function* chunks() {
    for (let left = bytes; left > 0; left -= CHUNK.length) yield CHUNK.subarray(0, left);
  }
  return Readable.from(chunks(), { objectMode: false });
}

/** Reads nothing at first and then at a limited rate, so that a proxy must hold back or buffer. Counts the bytes. */
export async function readSlowly(stream) {
  await pause(READER.stallSeconds);
  const startedAt = performance.now();
  let bytes = 0;
  for await (const chunk of stream) {
    bytes += chunk.length;
    const secondsAhead = bytes / 2 ** 20 / READER.megabytesPerSecond - (performance.now() - startedAt) / 1000;
    if (secondsAhead > 0.01) await pause(secondsAhead);
  }
  return bytes;
}
