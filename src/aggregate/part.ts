import { NestingError, parseJson } from '../json/text.js';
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

/** With `needsJson`, the body is parsed, and a part that is not JSON has failed. */
export function partFrom(endpoint: Endpoint, { status, headers, body }: Answer, needsJson: boolean): Part {
  const text = decodeBody(body, String(headers['content-type'] ?? ''));
  if (!needsJson || status >= 400) return { endpoint, status, text };
  try {
    return { endpoint, status, text, value: text === '' ? null : parseJson(text) };
  } catch (error) {
    const reason =
      error instanceof NestingError ? `The service's ${error.message}.` : 'The service did not answer JSON.';
    return failedPart(endpoint, 502, reason);
  }
}
