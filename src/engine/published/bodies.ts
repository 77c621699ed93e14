import { Readable } from 'node:stream';
import { decompress } from '../../call/decompress.js';
import type { HeaderMap } from '../../http/exchange.js';
import type { StreamedContent } from '../../http/response.js';
import { MemoryBudgetError } from '../../json/memory-budget.js';
import { HttpProblem } from '../../http/problem.js';
import { stringifyJson } from '../../json/text.js';
import type { Json } from '../../json/value.js';
import { BodyMeter } from '../../overload/body-meter.js';
import type { Scope } from '../../scope/scope.js';
import { readWhole } from '../run/lone-read.js';
import { isGood, partFrom } from '../run/part.js';

// A published route reads the JSON that other routes pass on as a stream.

export interface BodyLimits {
  readonly max_body: number;
  readonly timeout: number;
}

/** A hash of bytes that the client does not get would let it test a guess. */
const HASH = /^(?:etag|(?:content-|repr-)?digest|content-md5)$/;
const ABOUT_THE_BYTES = /^(?:content-(?:length|encoding|range)|accept-ranges)$/;
const NOBODY = { identifier: '', isRequired: false };

export function unfilterable(): HttpProblem {
  return new HttpProblem(
    502,
    'The response is not whole JSON, so what is not published cannot be removed from it.',
  );
}

/** A service's body as it sent it. */
export async function bytesOf(
  stream: StreamedContent,
  headers: HeaderMap,
  { memory }: Scope,
  { max_body: maxBytes, timeout }: BodyLimits,
): Promise<Buffer> {
  if (stream.isComplete && stream.body.length <= maxBytes) return stream.body;
  return readWhole({ headers, toStream: () => stream.toStream() }, maxBytes, timeout, new BodyMeter(memory));
}

/** Undefined if the body is not JSON. */
export async function valueOf(
  bytes: Buffer,
  headers: HeaderMap,
  { memory }: Scope,
  { max_body: maxBytes }: BodyLimits,
): Promise<Json | undefined> {
  const encoding = headers['content-encoding'];
  try {
    const body = encoding
      ? await decompress(bytes, String(encoding), maxBytes, new BodyMeter(memory))
      : bytes;
    const part = await partFrom(NOBODY, { status: 200, headers, body }, { needsJson: true }, memory);
    return isGood(part) ? part.value : undefined;
  } catch (error) {
    throw error instanceof MemoryBudgetError ? new HttpProblem(502, error.message) : error;
  }
}

export function bytesFor(value: Json): Buffer {
  return Buffer.from(stringifyJson(value));
}

export function withoutHashes(headers: HeaderMap): HeaderMap {
  const kept: HeaderMap = {};
  for (const name of Object.keys(headers)) if (!HASH.test(name)) kept[name] = headers[name];
  return kept;
}

/** A service's headers, for a body that the gateway has written anew. */
export function headersFor(body: Buffer | undefined, headers: HeaderMap): HeaderMap {
  const kept: HeaderMap = {};
  for (const name of Object.keys(headers))
    if (!HASH.test(name) && !ABOUT_THE_BYTES.test(name)) kept[name] = headers[name];
  if (!body) return kept;
  kept['content-length'] = String(body.length);
  if (typeof kept['content-type'] === 'string')
    kept['content-type'] = kept['content-type'].replace(/charset=[^;]*/i, 'charset=utf-8');
  return kept;
}

export function contentOf(body: Buffer): StreamedContent {
  return {
    isComplete: true,
    body,
    toStream: () => Readable.from([body], { objectMode: false }),
    discard() {},
  };
}

export function isJsonType({ 'content-type': type }: HeaderMap): boolean {
  return /^(?:application|text)\/(?:[\w.-]+\+)?json\s*(?:;|$)/i.test(String(type));
}

/** Many servers label their JSON as text or HTML, or not at all. */
export function mayBeJson(headers: HeaderMap): boolean {
  const type = headers['content-type'];
  return type === undefined || isJsonType(headers) || /^text\/(?:plain|html)\b/i.test(String(type));
}
