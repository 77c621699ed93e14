// RFC 8259's grammar. Each `skip` takes the place at which its token starts, and gives the place after it, or -1.

const SIMPLE_ESCAPES = '"\\/bfnrt';
const LITERALS = ['true', 'false', 'null'];
const [OPEN_ARRAY, OPEN_OBJECT, COMMA, COLON, QUOTE, BACKSLASH] = [0x5b, 0x7b, 0x2c, 0x3a, 0x22, 0x5c];
/** In ASCII, each closing bracket is this far behind its opening one. */
const TO_CLOSING = 2;
/** Shared by all calls, as making one costs more than reading a small text. */
const SHALLOW_STACK = new Uint8Array(256);

/**
 * Whether JSON.parse would take the text. It builds nothing, so it is faster, and a large part that is
 * only spliced into an answer takes no more memory than its text.
 */
export function isJsonText(text: string): boolean {
  // A byte for each open bracket, outside the heap: a text may hold nothing else.
  let open = SHALLOW_STACK;
  let depth = 0;
  let at = skipSpace(text, 0);
  for (;;) {
    const first = text.charCodeAt(at);
    if (first === OPEN_ARRAY || first === OPEN_OBJECT) {
      at = skipSpace(text, at + 1);
      if (text.charCodeAt(at) !== first + TO_CLOSING) {
        if (depth === open.length) {
          open = new Uint8Array(text.length);
          open.set(SHALLOW_STACK);
        }
        open[depth++] = first;
        if (first === OPEN_OBJECT && (at = skipKey(text, at)) === -1) return false;
        continue;
      }
      at++;
    } else if ((at = first === QUOTE ? skipString(text, at) : skipNumberOrLiteral(text, at)) === -1) {
      return false;
    }
    // A value has ended: close what closes here, then go on after the comma.
    for (;;) {
      at = skipSpace(text, at);
      if (depth === 0) return at === text.length;
      const container = open[depth - 1] as number;
      const next = text.charCodeAt(at++);
      if (next === COMMA) {
        at = skipSpace(text, at);
        if (container === OPEN_OBJECT && (at = skipKey(text, at)) === -1) return false;
        break;
      }
      if (next !== container + TO_CLOSING) return false;
      depth--;
    }
  }
}

function skipSpace(text: string, start: number): number {
  let at = start;
  for (; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code > 0x20 || (code !== 0x20 && code !== 0x0a && code !== 0x0d && code !== 0x09)) break;
  }
  return at;
}

/** A key, its colon, and the space around that. */
function skipKey(text: string, start: number): number {
  const end = text.charCodeAt(start) === QUOTE ? skipString(text, start) : -1;
  if (end === -1) return -1;
  const colon = skipSpace(text, end);
  return text.charCodeAt(colon) === COLON ? skipSpace(text, colon + 1) : -1;
}

function skipString(text: string, start: number): number {
  for (let at = start + 1; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) return at + 1;
    if (code < 0x20) return -1;
    if (code !== BACKSLASH) continue;
    const escape = text.charAt(++at);
    if (!SIMPLE_ESCAPES.includes(escape) && !/^u[\da-fA-F]{4}/.test(text.slice(at, at + 5))) return -1;
  }
  return -1;
}

function skipNumberOrLiteral(text: string, start: number): number {
  if (text.charCodeAt(start) > 0x39) {
    for (const literal of LITERALS) if (text.startsWith(literal, start)) return start + literal.length;
    return -1;
  }
  let at = text[start] === '-' ? start + 1 : start;
  at = text[at] === '0' ? at + 1 : skipDigits(text, at);
  if (at !== -1 && text[at] === '.') at = skipDigits(text, at + 1);
  if (at === -1 || (text[at] !== 'e' && text[at] !== 'E')) return at;
  return skipDigits(text, text[at + 1] === '+' || text[at + 1] === '-' ? at + 2 : at + 1);
}

function skipDigits(text: string, start: number): number {
  let at = start;
  while (isDigit(text.charCodeAt(at))) at++;
  return at === start ? -1 : at;
}

export function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}
