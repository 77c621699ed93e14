import type { HeaderMap } from '../http/exchange.js';
import { MemoryBudgetError, type MemoryBudget } from '../json/memory-budget.js';
import { NestingError, parseJson } from '../json/text.js';
import { isJsonText } from '../json/validate.js';
import type { Json } from '../json/value.js';
import { decodeBody } from '../text/decode.js';
import type { Answer } from '../upstream/call.js';
import type { Endpoint } from './endpoint.js';

/** What one call to an endpoint gave. */
export interface Part {
  readonly endpoint: Endpoint;
  /** The service's status, or the one that stands for `error`. From 400 on, the part has failed. */
  readonly status: number;
  readonly text: string;
  /** Absent when the service did not respond. */
  readonly headers?: HeaderMap;
  /** Whether the text of a good part that was not parsed can be spliced into JSON as it is. */
  readonly isJson?: boolean;
  /** The parsed body of a good part, if parsing was asked for. */
  readonly value?: Json;
  /** Why there is no answer to show. A client may see it. */
  readonly error?: string;
}

export function isGood({ status }: Part): boolean {
  return status < 400;
}

export function failedPart(endpoint: Endpoint, status: number, error: string): Part {
  return { endpoint, status, text: '', error };
}

/** With `needsJson`, the body is parsed, and a part that is not JSON has failed. Throws a MemoryBudgetError. */
export function partFrom(
  endpoint: Endpoint,
  { status, headers, body }: Answer,
  needsJson: boolean,
  memory: MemoryBudget,
): Part {
  memory.check(body.length);
  const text = decodeBody(body, String(headers['content-type'] ?? ''));
  if (!needsJson || status >= 400) {
    const isJson = status < 400 && isJsonText(text);
    memory.take(isJson ? text.length : quotedLength(text));
    return { endpoint, status, headers, text, isJson };
  }
  try {
    return { endpoint, status, headers, text, value: text === '' ? null : parseJson(text, memory) };
  } catch (error) {
    if (error instanceof MemoryBudgetError) throw error;
    const reason =
      error instanceof NestingError ? `The service's ${error.message}.` : 'The service did not answer JSON.';
    return failedPart(endpoint, 502, reason);
  }
}

/** At least the length of the text inside a JSON string, found without writing it. */
function quotedLength(text: string): number {
  let { length } = text;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0x22 || code === 0x5c || code === 0x0a) length += 1;
    else if (code < 0x20) length += 5;
  }
  return length;
}

export type FailurePolicy = 'worst' | 'partial' | 'fail';

function highest(parts: readonly Part[]): number {
  return Math.max(...parts.map(({ status }) => status));
}

export function isRequiredAndFailed(part: Part): boolean {
  return part.endpoint.settings.required && !isGood(part);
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
