import { SINGLE_USE_BUDGET, type MemoryBudget } from './memory-budget.js';
import { BACKSLASH, isDigit, MINUS, QUOTE, scanJson, type JsonFacts } from './validate.js';
import { DIGITS_MARK, ExactNumber, isJsonObject, setValue, type Json } from './value.js';

/** Code that walks parsed JSON may recurse this deep. */
export const MAX_NESTING = 256;

export class NestingError extends Error {
  constructor() {
    super(`JSON is nested more than ${MAX_NESTING} deep`);
  }
}

const MAX_SHARED_NUMBERS = 1000;
const MARKED_DIGITS = new RegExp(`"${DIGITS_MARK}([^"]+)"`, 'g');

/**
 * JSON.parse, except that every number keeps its digits. Throws a SyntaxError, a NestingError, or what `memory` throws.
 * Most JSON has no number that needs help, and then costs one scan more than JSON.parse.
 */
export function parseJson(text: string, memory: MemoryBudget = SINGLE_USE_BUDGET): Json {
  return parseScanned(text, scanAndCharge(text, memory));
}

/** Like `parseScanned`, but a number that JavaScript would change stays the marked string that `ExactNumber` writes. */
export function parseMarked(text: string, facts: JsonFacts): Json {
  return JSON.parse(facts.mayHaveInexactNumbers ? markInexactNumbers(text) : text) as Json;
}

function scanAndCharge(text: string, memory: MemoryBudget): JsonFacts {
  const facts = scanJson(Buffer.from(text));
  if (facts.depth > MAX_NESTING) throw new NestingError();
  if (!facts.isValid) throw new SyntaxError('The text is not valid JSON.');
  memory.take(facts.parsedBytes);
  return facts;
}

/** For text whose nesting was checked and whose memory was charged. */
export function parseScanned(text: string, { mayHaveInexactNumbers }: JsonFacts): Json {
  const marked = mayHaveInexactNumbers ? markInexactNumbers(text) : text;
  const value = JSON.parse(marked) as Json;
  return marked.length === text.length ? value : withExactNumbers(value, new Map());
}

/** Several times faster than a reviver. `known` lets equal numbers share one object. */
function withExactNumbers(value: Json, known: Map<string, ExactNumber>): Json {
  if (typeof value === 'string' && value.startsWith(DIGITS_MARK)) {
    const number = known.get(value) ?? new ExactNumber(value.slice(DIGITS_MARK.length));
    if (known.size < MAX_SHARED_NUMBERS) known.set(value, number);
    return number;
  }
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) value[index] = withExactNumbers(item, known);
  } else if (isJsonObject(value)) {
    for (const [key, item] of Object.entries(value)) setValue(value, key, withExactNumbers(item, known));
  }
  return value;
}

/** JSON.stringify, with each ExactNumber as its digits. */
export function stringifyJson(value: unknown): string {
  return unmark((JSON.stringify(value) as string | undefined) ?? 'null');
}

/** Turns the marked strings in a text from JSON.stringify back into numbers. */
export function unmark(text: string): string {
  return text.includes(DIGITS_MARK) ? text.replaceAll(MARKED_DIGITS, '$1') : text;
}

/** Puts each number that JavaScript would change in a marked string. The text must be valid JSON. */
function markInexactNumbers(text: string): string {
  const blocks: string[] = [];
  const pieces: string[] = [];
  let copied = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      at = endOfString(text, at);
    } else if (code === MINUS || isDigit(code)) {
      const start = at;
      while (isDigit(text.charCodeAt(at + 1))) at++;
      const isShortInteger = code !== MINUS && at - start < 15 && !isNumberPart(text.charCodeAt(at + 1));
      if (isShortInteger) continue;
      while (isNumberPart(text.charCodeAt(at + 1))) at++;
      const digits = text.slice(start, at + 1);
      if (String(Number(digits)) === digits) continue;
      pieces.push(text.slice(copied, start), `"${DIGITS_MARK}${digits}"`);
      copied = at + 1;
      // Millions of small strings would take many times the room of their text.
      if (pieces.length > 4096) blocks.push(pieces.splice(0).join(''));
    }
  }
  return copied === 0 ? text : [...blocks, ...pieces, text.slice(copied)].join('');
}

function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

/** A digit or one of `. + - e E`. */
function isNumberPart(code: number): boolean {
  return isDigit(code) || code === 0x2e || code === 0x2b || code === MINUS || code === 0x65 || code === 0x45;
}
