import { isUtf8 } from 'node:buffer';

/** A file whose encoding can't be told for certain. */
export class EncodingError extends Error {
  readonly line: number;

  constructor(message: string, line: number) {
    super(message);
    this.line = line;
  }
}

/** The encoding that a byte-order mark names. */
function markedEncoding(bytes: Uint8Array): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  return undefined;
}

/**
 * Reads a file as people save it: UTF-8 or UTF-16, with or without a mark, with any line ending.
 * Legacy code pages can't be told apart, and a wrong guess would change a password, so they are refused.
 */
export function decodeFile(bytes: Uint8Array): string {
  const encoding = markedEncoding(bytes) ?? unmarkedEncoding(bytes);
  const text = new TextDecoder(encoding)
    .decode(bytes)
    .replace(/^\uFEFF+/, '')
    .replaceAll(/\r\n?/g, '\n');
  const isDamaged = encoding === 'utf-8' ? !isUtf8(bytes) : bytes.length % 2 === 1;
  const badAt = text.indexOf(isDamaged ? '\uFFFD' : '\0');
  if (badAt === -1) return text;
  const line = text.slice(0, badAt).split('\n').length;
  throw new EncodingError('the file is not UTF-8 or UTF-16 text; save it as UTF-8', line);
}

// YAML and JSON start with an ASCII character, so a zero byte beside it gives UTF-16 away.
function unmarkedEncoding(bytes: Uint8Array): string {
  if (bytes[0] === 0) return 'utf-16be';
  return bytes[1] === 0 ? 'utf-16le' : 'utf-8';
}

/** Reads a message body by its byte-order mark, else by the charset in its Content-Type, else as UTF-8. */
export function decodeBody(bytes: Buffer, contentType = ''): string {
  const encoding = markedEncoding(bytes);
  const charset = encoding ?? /charset\s*=\s*"?([\w:.-]+)/i.exec(contentType)?.[1] ?? 'utf-8';
  if (!encoding && /^utf-?8$/i.test(charset)) return bytes.toString();
  try {
    // Without `stream`, some versions of Node read windows-1252 as Latin-1 and lose the euro sign.
    const decoder = new TextDecoder(charset);
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return bytes.toString();
  }
}

/** Whether `decodeBody` would read the bytes as they are. */
export function isPlainUtf8(bytes: Buffer, contentType: string): boolean {
  return !markedEncoding(bytes) && !namesOtherCharset(contentType) && isUtf8(bytes);
}

export function namesOtherCharset(contentType: string): boolean {
  return /charset\s*=\s*"?(?!utf-?8(?![\w:.-]))[\w:.-]/i.test(contentType);
}
