// RFC 8259's grammar, read from UTF-8 bytes. Each `skip` takes the place at which its token starts, and gives the
// place after it, or -1.

import { randomInt } from 'node:crypto';
import { COSTS } from './memory-budget.js';
import { BYTES_PER_TURN, nextTurn } from './turns.js';

export const OPEN_ARRAY = 0x5b;
export const OPEN_OBJECT = 0x7b;
export const COMMA = 0x2c;
export const QUOTE = 0x22;
export const BACKSLASH = 0x5c;
export const MINUS = 0x2d;
/** In ASCII, each closing bracket is this far behind its opening one. */
export const TO_CLOSING = 2;

const COLON = 0x3a;
const ZERO = 0x30;
const SIMPLE_ESCAPES = [...Buffer.from('"\\/bfnrt')];
const LITERALS = ['true', 'false', 'null'].map((literal) => Buffer.from(literal));

/** Hashes of the sequences of keys that were met lately. Rows of one kind then pay for their keys once. */
const KNOWN_SHAPES = new Int32Array(1024);
const SHAPE_SEED = randomInt(1, 2 ** 31);

/** What was learnt of a text, up to its first fault. */
export interface JsonFacts {
  /** Whether JSON.parse would take it. */
  readonly isValid: boolean;
  readonly depth: number;
  /** An upper estimate of the memory needed to parse it and write it out again. */
  readonly parsedBytes: number;
  /** False if JavaScript is sure to write every number back with the same digits. */
  readonly mayHaveInexactNumbers: boolean;
}

/** Reads JSON without building anything, and can stop and go on. */
class Scanner implements JsonFacts {
  isValid = false;
  depth = 0;
  parsedBytes: number;
  mayHaveInexactNumbers = false;
  readonly #bytes: Uint8Array;
  #at: number;
  #level = 0;
  /** The open brackets. Past 64 levels they move outside the heap, as a text may hold nothing else. */
  #open = new Uint8Array(64);
  /** For each of the first levels, a hash of the keys so far. */
  readonly #shapes: number[] = [];

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.#at = skipSpace(bytes, 0);
    this.parsedBytes = bytes.length * COSTS.character;
  }

  /** Whether the JSON is valid, or nothing if that is still unknown after about `count` more bytes. */
  read(count: number): boolean | undefined {
    const bytes = this.#bytes;
    const stop = this.#at + count;
    let at = this.#at;
    while (at <= stop) {
      const first = byteAt(bytes, at);
      this.parsedBytes += COSTS.value;
      if (first === OPEN_ARRAY || first === OPEN_OBJECT) {
        this.#enter(first);
        at = skipSpace(bytes, at + 1);
        if (byteAt(bytes, at) !== first + TO_CLOSING) {
          if (first === OPEN_OBJECT && (at = this.#skipKey(at)) === -1) return false;
          continue;
        }
      } else if (first === QUOTE) at = skipString(bytes, at);
      else at = first > 0x39 ? skipLiteral(bytes, at) : this.#skipNumber(at);
      if (at === -1) return false;
      // A value has ended: close what closes here, then go on after the comma.
      for (;;) {
        at = skipSpace(bytes, at);
        if (this.#level === 0) return at === bytes.length;
        const container = this.#open[this.#level - 1] as number;
        const next = byteAt(bytes, at++);
        if (next === COMMA) {
          at = skipSpace(bytes, at);
          if (container === OPEN_OBJECT && (at = this.#skipKey(at)) === -1) return false;
          break;
        }
        if (next !== container + TO_CLOSING) return false;
        this.#level--;
      }
    }
    this.#at = at;
    return undefined;
  }

  #enter(bracket: number): void {
    if (this.#level === this.#open.length) {
      const grown = new Uint8Array(Math.min(this.#level * 16, this.#bytes.length));
      grown.set(this.#open);
      this.#open = grown;
    }
    this.#open[this.#level++] = bracket;
    if (this.#level > this.depth) this.depth = this.#level;
    this.#shapes[this.#level & 0xff] = SHAPE_SEED;
    this.parsedBytes += COSTS.container;
  }

  /** A key, its colon, and the space around that. */
  #skipKey(start: number): number {
    const bytes = this.#bytes;
    const end = byteAt(bytes, start) === QUOTE ? skipString(bytes, start) : -1;
    if (end === -1) return -1;
    let shape = this.#shapes[this.#level & 0xff] as number;
    for (let at = start + 1; at < end; at++) shape = Math.imul(shape ^ (bytes[at] as number), 0x01000193);
    // Small enough for V8 to store without allocating.
    shape >>= 1;
    this.#shapes[this.#level & 0xff] = shape;
    if (isDigit(byteAt(bytes, start + 1))) this.parsedBytes += COSTS.indexKey;
    else if (!isKnownShape(shape)) this.parsedBytes += COSTS.newKey;
    const colon = skipSpace(bytes, end);
    return byteAt(bytes, colon) === COLON ? skipSpace(bytes, colon + 1) : -1;
  }

  #skipNumber(start: number): number {
    const bytes = this.#bytes;
    const first = byteAt(bytes, start) === MINUS ? start + 1 : start;
    const isBelowOne = byteAt(bytes, first) === ZERO;
    let at = isBelowOne ? first + 1 : skipDigits(bytes, first);
    if (at === -1) return -1;
    // JavaScript keeps 15 digits, drops the sign of -0 and the last zero of 1.50, and writes 0.0000001 as 1e-7.
    let isExact = !isBelowOne || first === start;
    if (byteAt(bytes, at) === 0x2e) {
      if ((at = skipDigits(bytes, at + 1)) === -1) return -1;
      isExact = bytes[at - 1] !== ZERO && !(isBelowOne && bytes[first + 2] === ZERO && at - first > 8);
    }
    if ((byteAt(bytes, at) | 0x20) === 0x65) {
      const sign = byteAt(bytes, at + 1);
      at = skipDigits(bytes, sign === 0x2b || sign === MINUS ? at + 2 : at + 1);
      isExact = false;
    }
    if (!isExact || at - first > 15) {
      this.mayHaveInexactNumbers = true;
      this.parsedBytes += COSTS.inexactNumber;
    }
    return at;
  }
}

/** Also notes the shape. Each has two places in the table, so that two common ones don't push each other out. */
function isKnownShape(shape: number): boolean {
  const place = (shape >>> 20) & 0x3fe;
  if (KNOWN_SHAPES[place] === shape || KNOWN_SHAPES[place + 1] === shape) return true;
  KNOWN_SHAPES[place + 1] = KNOWN_SHAPES[place] as number;
  KNOWN_SHAPES[place] = shape;
  return false;
}

export function scanJson(bytes: Uint8Array): JsonFacts {
  const scanner = new Scanner(bytes);
  scanner.isValid = scanner.read(bytes.length) === true;
  return scanner;
}

/** Like `scanJson`, but other requests are served while a long text is read. */
export async function scanJsonInTurns(bytes: Uint8Array): Promise<JsonFacts> {
  const scanner = new Scanner(bytes);
  let isValid: boolean | undefined;
  while ((isValid = scanner.read(BYTES_PER_TURN)) === undefined) await nextTurn();
  scanner.isValid = isValid;
  return scanner;
}

export function isJsonText(text: string): boolean {
  return scanJson(Buffer.from(text)).isValid;
}

/** Zero past the end. Reading there would make V8 slow down every later read. */
function byteAt(bytes: Uint8Array, at: number): number {
  return at < bytes.length ? (bytes[at] as number) : 0;
}

export function skipSpace(bytes: Uint8Array, start: number): number {
  let at = start;
  for (; at < bytes.length; at++) {
    const code = bytes[at] as number;
    if (code > 0x20 || (code !== 0x20 && code !== 0x0a && code !== 0x0d && code !== 0x09)) break;
  }
  return at;
}

export function skipString(bytes: Uint8Array, start: number): number {
  for (let at = start + 1; at < bytes.length; at++) {
    const code = bytes[at] as number;
    if (code === QUOTE) return at + 1;
    if (code < 0x20) return -1;
    if (code !== BACKSLASH) continue;
    const escape = byteAt(bytes, ++at);
    if (escape === 0x75) {
      for (const last = at + 4; at < last;) if (!isHexDigit(byteAt(bytes, ++at))) return -1;
    } else if (!SIMPLE_ESCAPES.includes(escape)) return -1;
  }
  return -1;
}

function skipLiteral(bytes: Uint8Array, start: number): number {
  const literal = LITERALS.find((it) => it[0] === bytes[start]);
  if (!literal) return -1;
  for (let index = 1; index < literal.length; index++)
    if (byteAt(bytes, start + index) !== literal[index]) return -1;
  return start + literal.length;
}

function skipDigits(bytes: Uint8Array, start: number): number {
  let at = start;
  while (isDigit(byteAt(bytes, at))) at++;
  return at === start ? -1 : at;
}

export function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}

function isHexDigit(code: number): boolean {
  return isDigit(code) || ((code | 0x20) >= 0x61 && (code | 0x20) <= 0x66);
}
