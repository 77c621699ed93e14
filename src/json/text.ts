import { DIGITS_MARK, ExactNumber, type Json } from './value.js';

/** Code that walks parsed JSON may recurse this deep. */
export const MAX_NESTING = 256;

export class NestingError extends Error {
  constructor() {
    super(`JSON is nested more than ${MAX_NESTING} deep`);
  }
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const MINUS = 0x2d;
const MARKED_DIGITS = new RegExp(`"${DIGITS_MARK}([^"]+)"`, 'g');

/**
 * JSON.parse, except that every number keeps its digits. Throws a SyntaxError or a NestingError.
 * Most JSON has no number that needs help, and then costs one scan more than JSON.parse.
 */
export function parseJson(text: string): Json {
  const inexact = findInexactNumbers(text);
  const value = JSON.parse(text) as Json;
  if (inexact.length === 0) return value;
  let marked = '';
  let copied = 0;
  for (const [start, end] of inexact) {
    marked += `${text.slice(copied, start)}"${DIGITS_MARK}${text.slice(start, end)}"`;
    copied = end;
  }
  return JSON.parse(marked + text.slice(copied), (_key, item: unknown) =>
    typeof item === 'string' && item.startsWith(DIGITS_MARK)
      ? new ExactNumber(item.slice(DIGITS_MARK.length))
      : item,
  ) as Json;
}

/** JSON.stringify, with each ExactNumber as its digits. */
export function stringifyJson(value: unknown): string {
  const text = (JSON.stringify(value) as string | undefined) ?? 'null';
  return text.includes(DIGITS_MARK) ? text.replaceAll(MARKED_DIGITS, '$1') : text;
}

export function isJsonText(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function findInexactNumbers(text: string): [start: number, end: number][] {
  const found: [number, number][] = [];
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      at = endOfString(text, at);
    } else if (code === 0x5b || code === 0x7b) {
      if (++depth > MAX_NESTING) throw new NestingError();
    } else if (code === 0x5d || code === 0x7d) {
      depth--;
    } else if (code === MINUS || isDigit(code)) {
      const start = at;
      while (isDigit(text.charCodeAt(at + 1))) at++;
      const isShortInteger = code !== MINUS && at - start < 15 && !isNumberPart(text.charCodeAt(at + 1));
      if (isShortInteger) continue;
      while (isNumberPart(text.charCodeAt(at + 1))) at++;
      const digits = text.slice(start, at + 1);
      if (String(Number(digits)) !== digits) found.push([start, at + 1]);
    }
  }
  return found;
}

function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}

/** A digit or one of `. + - e E`. */
function isNumberPart(code: number): boolean {
  return isDigit(code) || code === 0x2e || code === 0x2b || code === MINUS || code === 0x65 || code === 0x45;
}
