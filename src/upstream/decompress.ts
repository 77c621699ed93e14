import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate, inflateRaw } from 'node:zlib';
import { CallFailure } from './call.js';

type Decoder = (bytes: Buffer, options: { maxOutputLength: number }) => Promise<Buffer>;

const DECODERS = new Map<string, Decoder>([
  ['gzip', promisify(gunzip)],
  ['x-gzip', promisify(gunzip)],
  ['br', promisify(brotliDecompress)],
  // Some servers leave the zlib header off.
  [
    'deflate',
    (bytes, options) => promisify(((bytes[0] ?? 0) & 0x0f) === 8 ? inflate : inflateRaw)(bytes, options),
  ],
  ['identity', (bytes) => Promise.resolve(bytes)],
]);

const MAX_CODINGS = 3;

/** Undoes `Content-Encoding`, stopping as soon as the result passes `maxBytes`. */
export async function decompress(body: Buffer, encoding: string, maxBytes: number): Promise<Buffer> {
  const codings = encoding.toLowerCase().match(/[^\s,]+/g) ?? [];
  let bytes = body;
  try {
    for (const coding of codings.toReversed()) {
      const decode = DECODERS.get(coding);
      if (!decode || codings.length > MAX_CODINGS) throw new Error(`unknown Content-Encoding ${encoding}`);
      bytes = await decode(bytes, { maxOutputLength: maxBytes });
    }
  } catch (error) {
    throw new CallFailure(
      (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE' ? 'oversized' : 'unreadable',
      error,
    );
  }
  return bytes;
}
