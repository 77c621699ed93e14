// Parses and writes long JSON a piece at a time, so that other requests are served in between.

import { advanceToEnd, skipSeparator } from './slices.js';
import { stringifyJson } from './text.js';
import { BYTES_PER_TURN, concatInTurns, nextTurn } from './turns.js';
import { OPEN_ARRAY, skipSpace, skipString, TO_CLOSING } from './validate.js';
import { setValue, type Json, type JsonObject } from './value.js';

/** What a value counts for, beside the characters of its text. */
const WEIGHT_OF_VALUE = 16;

type Parse = (text: string) => Json;

/** For valid JSON in UTF-8, whose nesting was checked and whose memory was charged. `parse` gets the pieces. */
export async function parseInTurns(bytes: Buffer, parse: Parse): Promise<Json> {
  const start = skipSpace(bytes, 0);
  const isContainer = '[{'.includes(String.fromCharCode(bytes[start] as number));
  return isContainer ? (await parseContainer(bytes, start, parse)).value : parse(bytes.toString());
}

/** Parses runs of short items or members together, and goes into each long one. */
async function parseContainer(
  bytes: Buffer,
  start: number,
  parse: Parse,
): Promise<{ value: Json; end: number }> {
  const bracket = bytes[start] as number;
  const isArray = bracket === OPEN_ARRAY;
  const items: Json[] = [];
  const members: JsonObject = {};
  let at = skipSpace(bytes, start + 1);
  let [runStart, runEnd] = [at, at];

  async function endRun(): Promise<void> {
    await nextTurn();
    if (runEnd <= runStart) return;
    const text = bytes.toString('utf8', runStart, runEnd);
    if (isArray) for (const item of parse(`[${text}]`) as Json[]) items.push(item);
    else
      for (const [key, item] of Object.entries(parse(`{${text}}`) as JsonObject))
        setValue(members, key, item);
  }

  while (bytes[at] !== bracket + TO_CLOSING) {
    const keyEnd = isArray ? at : skipString(bytes, at);
    const valueStart = isArray ? at : skipSeparator(bytes, keyEnd);
    let end = endOfShortValue(bytes, valueStart);
    const isLong = end === undefined;
    if (end === undefined) {
      await endRun();
      const inner = await parseContainer(bytes, valueStart, parse);
      if (isArray) items.push(inner.value);
      else setValue(members, JSON.parse(bytes.toString('utf8', at, keyEnd)) as string, inner.value);
      end = inner.end;
    } else runEnd = end;
    at = skipSpace(bytes, end);
    if (bytes[at] !== bracket + TO_CLOSING) at = skipSeparator(bytes, at);
    if (!isLong && runEnd - runStart < BYTES_PER_TURN) continue;
    if (!isLong) await endRun();
    runStart = at;
  }
  await endRun();
  return { value: isArray ? items : members, end: at + 1 };
}

/** Undefined for an array or an object that takes more than one turn to read. */
function endOfShortValue(bytes: Buffer, start: number): number | undefined {
  const cursor = { at: start, depth: 0 };
  while (!advanceToEnd(bytes, cursor)) if (cursor.depth > 0) return undefined;
  return cursor.at;
}

/** Like `stringifyJson`, but it gives a promise of UTF-8 for a long result. The value must not change meanwhile. */
export function stringifyInTurns(value: unknown): string | Promise<Buffer> {
  return weigh(value, BYTES_PER_TURN) > BYTES_PER_TURN ? writeInTurns(value) : stringifyJson(value);
}

async function writeInTurns(value: unknown): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let text = '';
  for (const piece of textsOf(value)) {
    text += piece;
    if (text.length < BYTES_PER_TURN / 2) continue;
    pieces.push(Buffer.from(text));
    text = '';
    await nextTurn();
  }
  pieces.push(Buffer.from(text));
  return concatInTurns(pieces);
}

function* textsOf(value: unknown): Generator<string, void> {
  if (!isContainer(value) || weigh(value, BYTES_PER_TURN) <= BYTES_PER_TURN) yield stringifyJson(value);
  else if (Array.isArray(value)) yield* textsOfItems(value);
  else {
    let before = '{';
    for (const key of Object.keys(value)) {
      if (value[key] === undefined) continue;
      yield `${before}${JSON.stringify(key)}:`;
      yield* textsOf(value[key]);
      before = ',';
    }
    yield before === '{' ? '{}' : '}';
  }
}

/** Writes runs of short items together, and goes into each long one. */
function* textsOfItems(items: readonly unknown[]): Generator<string, void> {
  for (let start = 0; start < items.length;) {
    let end = start;
    for (let left = BYTES_PER_TURN; end < items.length && (left -= weigh(items[end], left)) >= 0;) end++;
    yield start === 0 ? '[' : ',';
    if (end > start) yield stringifyJson(items.slice(start, end)).slice(1, -1);
    else yield* textsOf(items[end++]);
    start = end;
  }
  yield ']';
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && typeof Reflect.get(value, 'toJSON') !== 'function';
}

/** About the length of a value's JSON. It stops counting once that is beyond `limit`. */
function weigh(value: unknown, limit: number): number {
  if (typeof value === 'string') return WEIGHT_OF_VALUE + value.length;
  let weight = WEIGHT_OF_VALUE;
  if (!isContainer(value)) return weight;
  for (const item of Array.isArray(value) ? value : Object.values(value)) {
    if (weight > limit) break;
    weight += weigh(item, limit - weight);
  }
  return weight;
}
