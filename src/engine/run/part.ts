import { isAscii } from 'node:buffer';
import type { Answer } from '../../call/call.js';
import type { AggregationSettings } from '../../config/schema/aggregation.js';
import type { HeaderMap } from '../../http/exchange.js';
import { parseInTurns } from '../../json/long.js';
import { MAX_NESTING, NestingError, parseScanned } from '../../json/text.js';
import { BYTES_PER_TURN, LARGE_CHARGE_BYTES, nextTurn } from '../../json/turns.js';
import { scanJson, scanJsonInTurns, type JsonFacts } from '../../json/validate.js';
import type { Json } from '../../json/value.js';
import type { MemoryAccount } from '../../overload/memory-pool.js';
import { decodeBody, isPlainUtf8, namesOtherCharset } from '../../text/decode.js';
import { SPLICE_FROM_BYTES } from './merge-bytes.js';
import { parsedBefore, rememberParsed } from './parsed-bodies.js';

/** An endpoint, or a part of a composite, as the gateway's reports name it. */
export interface Responder {
  readonly identifier: string;
  readonly isRequired: boolean;
}

/** What one call to an endpoint gave. */
export interface Part {
  readonly endpoint: Responder;
  /** The service's status, or the one that stands for `error`. From 400 on, the part has failed. */
  readonly status: number;
  /** The body in UTF-8. Absent when the service did not respond. */
  readonly body?: Buffer;
  /** What stands in for a body that the service did not send. Read it with `textOf`. */
  readonly text?: string;
  /** Absent when the service did not respond. */
  readonly headers?: HeaderMap;
  /** Whether the body of a good part can be spliced into JSON as it is. */
  readonly isJson?: boolean;
  /** The parsed body of a good part, if parsing was asked for and it did not stay bytes. */
  readonly value?: Json;
  /** Why there is no answer to show. A client may see it. */
  readonly error?: string;
}

export function isGood({ status }: Part): boolean {
  return status < 400;
}

export function textOf({ text, body }: Part): string {
  return text ?? body?.toString() ?? '';
}

export function failedPart(endpoint: Responder, status: number, error: string): Part {
  return { endpoint, status, error };
}

/** What a part's body is needed as. */
export interface PartUse {
  /** The body is parsed, and a part that is not JSON has failed. */
  needsJson: boolean;
  /** With `needsJson`: a large body is only checked, and has no `value`. */
  mayStayBytes?: boolean;
  /** With `needsJson`: the value is only read, so it may be one that other requests have too. */
  mayShareValue?: boolean;
}

/** Charges `memory` for all that will be made of the body, which is charged already. Throws what `memory` throws. */
export function partFrom(
  endpoint: Responder,
  answer: Answer,
  use: PartUse,
  memory: MemoryAccount,
): Part | Promise<Part> {
  const { status, headers, body } = answer;
  const known =
    isShared(answer, use) && status < 400 && !namesOtherCharset(typeOf(headers)) && parsedBefore(body);
  if (!known) return readPart(endpoint, answer, use, memory);
  const part = { endpoint, status, headers, body, isJson: true, value: known.value };
  return memory.reserve(known.bytes)?.then(() => part) ?? part;
}

function isShared({ isKept }: Answer, { mayShareValue }: PartUse): boolean {
  return isKept === true && mayShareValue === true;
}

/** A short body in UTF-8, which most are, needs no promise. */
function readPart(
  endpoint: Responder,
  answer: Answer,
  use: PartUse,
  memory: MemoryAccount,
): Part | Promise<Part> {
  const scan = (body: Buffer): Part | Promise<Part> =>
    body.length > BYTES_PER_TURN || memory.bytes > LARGE_CHARGE_BYTES
      ? scanInTurn(body).then((facts) => scannedPart(endpoint, answer, body, facts, use, memory))
      : scannedPart(endpoint, answer, body, scanJson(body), use, memory);
  return isPlainUtf8(answer.body, typeOf(answer.headers))
    ? scan(answer.body)
    : toUtf8(answer, memory).then(scan);
}

/** The many short bodies of a large join may all arrive at once, so each waits for a turn too. */
async function scanInTurn(body: Buffer): Promise<JsonFacts> {
  await nextTurn();
  return scanJsonInTurns(body);
}

/** `body` is the answer's, in UTF-8. */
function scannedPart(
  endpoint: Responder,
  answer: Answer,
  body: Buffer,
  facts: JsonFacts,
  use: PartUse,
  memory: MemoryAccount,
): Part | Promise<Part> {
  const { status, headers } = answer;
  const { needsJson, mayStayBytes } = use;
  const isJson = status < 400 && facts.isValid;
  const mustBeJson = status < 400 && needsJson;
  if (mustBeJson && facts.depth > MAX_NESTING)
    return failedPart(endpoint, 502, `The service's ${new NestingError().message}.`);
  if (mustBeJson && !isJson && body.length > 0) {
    answer.source?.reportUnusable?.();
    return failedPart(endpoint, 502, 'The service did not answer JSON.');
  }

  const isParsed = mustBeJson && !(mayStayBytes && body.length >= SPLICE_FROM_BYTES);
  // Spliced JSON is copied into the answer, which may then be compressed.
  const waiting = memory.reserve(
    isParsed ? facts.parsedBytes : isJson ? 2 * body.length : bytesToQuote(body),
  );
  const partWith = (value: Json | undefined): Part => {
    if (isJson && value !== undefined && body === answer.body && isShared(answer, use))
      rememberParsed(body, { value, bytes: facts.parsedBytes });
    return { endpoint, status, headers, body, isJson, value };
  };
  const parse = (): Part | Promise<Part> =>
    isParsed && body.length > BYTES_PER_TURN
      ? parseInTurns(body, (text) => parseScanned(text, facts)).then(partWith)
      : partWith(isParsed ? parseScanned(body.toString() || 'null', facts) : undefined);
  return waiting ? waiting.then(parse) : parse();
}

function typeOf(headers: HeaderMap): string {
  return String(headers['content-type'] ?? '');
}

async function toUtf8({ headers, body }: Answer, memory: MemoryAccount): Promise<Buffer> {
  // A byte may become a character of two bytes, and then three in UTF-8.
  await memory.reserve(5 * body.length);
  const bytes = Buffer.from(decodeBody(body, typeOf(headers)));
  memory.giveBack(5 * body.length - bytes.length);
  return bytes;
}

/** The memory needed to write the body as a JSON string: as text, as quoted text, and in the answer. */
function bytesToQuote(body: Buffer): number {
  let quoted = body.length;
  for (let at = 0; at < body.length; at++) {
    const code = body[at] as number;
    if (code === 0x22 || code === 0x5c || code === 0x0a) quoted += 1;
    else if (code < 0x20) quoted += 5;
  }
  const width = isAscii(body) ? 1 : 2;
  return width * body.length + (width + 1) * quoted;
}

export type FailurePolicy = 'worst' | 'partial' | 'fail';

/** A load balancer reads the status of these, so one sick service must show in it. */
const HEALTH_PATHS = new Set(['/health', '/healthz', '/ready', '/readyz', '/livez', '/actuator/health']);

/** `usual` is the strategy's own policy. */
export function policyFor(path: string, usual: FailurePolicy, settings: AggregationSettings): FailurePolicy {
  return settings.on_failure ?? (HEALTH_PATHS.has(path) ? 'worst' : usual);
}

function highest(parts: readonly Part[]): number {
  return Math.max(...parts.map(({ status }) => status));
}

export function isRequiredAndFailed(part: Part): boolean {
  return part.endpoint.isRequired && !isGood(part);
}

export function statusOf(parts: readonly Part[], policy: FailurePolicy): number {
  const failed = parts.filter((part) => !isGood(part));
  if (failed.length === 0) return 200;
  if (failed.some(isRequiredAndFailed)) return highest(failed.filter(isRequiredAndFailed));
  if (policy === 'fail') return 502;
  if (policy === 'worst') return highest(failed);
  if (failed.length < parts.length) return 200;
  const worst = highest(failed);
  return worst < 500 && failed.every(({ status }) => status === worst) ? worst : 503;
}
