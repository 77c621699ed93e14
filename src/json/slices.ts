// Takes valid JSON apart without parsing it. A slice is the bytes of one value, with no space around them.

import { BYTES_PER_TURN, nextTurn } from './turns.js';
import { COMMA, OPEN_ARRAY, OPEN_OBJECT, QUOTE, skipSpace, skipString, TO_CLOSING } from './validate.js';

export function sliceOf(json: Buffer): Buffer {
  let end = json.length;
  while (end > 0 && (json[end - 1] as number) <= 0x20) end--;
  return json.subarray(skipSpace(json, 0), end);
}

/** An array's items or an object's members, without the brackets. */
export function insideOf(container: Buffer): Buffer {
  return sliceOf(container.subarray(1, -1));
}

export async function* itemsOf(array: Buffer): AsyncGenerator<Buffer, undefined> {
  for (let at = skipSpace(array, 1); at < array.length - 1;) {
    const end = await endOfValue(array, at);
    yield array.subarray(at, end);
    at = skipSeparator(array, end);
  }
}

export async function* membersOf(object: Buffer): AsyncGenerator<[key: string, value: Buffer], undefined> {
  for (let at = skipSpace(object, 1); at < object.length - 1;) {
    const keyEnd = skipString(object, at);
    const start = skipSeparator(object, keyEnd);
    const end = await endOfValue(object, start);
    yield [JSON.parse(object.toString('utf8', at, keyEnd)) as string, object.subarray(start, end)];
    at = skipSeparator(object, end);
  }
}

/** A comma, a colon or a closing bracket, and the space around it. */
export function skipSeparator(bytes: Buffer, start: number): number {
  return skipSpace(bytes, skipSpace(bytes, start) + 1);
}

/** For a value inside a container, so that something always follows it. Other requests get turns meanwhile. */
async function endOfValue(bytes: Buffer, start: number): Promise<number> {
  const cursor = { at: start, depth: 0 };
  while (!advanceToEnd(bytes, cursor)) await nextTurn();
  return cursor.at;
}

/** Reads for one turn, and tells whether the value has ended. */
export function advanceToEnd(bytes: Buffer, cursor: { at: number; depth: number }): boolean {
  let { at, depth } = cursor;
  const stop = at + BYTES_PER_TURN;
  for (; at < stop; at++) {
    const code = bytes[at] as number;
    if (code === QUOTE) at = skipString(bytes, at) - 1;
    else if (code === OPEN_ARRAY || code === OPEN_OBJECT) depth++;
    else if (code === OPEN_ARRAY + TO_CLOSING || code === OPEN_OBJECT + TO_CLOSING) {
      if (depth-- === 0) break;
    } else if (depth === 0 && (code === COMMA || code <= 0x20)) break;
  }
  Object.assign(cursor, { at, depth });
  return at < stop;
}
