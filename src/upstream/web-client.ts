import { Agent, fetch, type RequestInit } from 'undici';
import { createTrust, type Trust } from '../config/trust.js';
import { basicAuthorization } from './address.js';

const TIMEOUT_MS = 10_000;
const MAX_BYTES = 32 * 2 ** 20;
const MAX_REDIRECTS = 5;

/** For calls that are not on a request's hot path: documents, keys, identity providers. */
export interface WebClient {
  readonly trust: Trust;
  /** `fetch` that never follows a redirect, gives up after 10 s, and reads at most 32 MB after decompression. */
  fetch(url: string | URL, init?: RequestInit): Promise<Response>;
  /** The body of a 200 answer. Follows redirects within the origin; `user:pass@` becomes Basic. */
  getBytes(url: URL, headers?: Record<string, string>): Promise<Uint8Array>;
  close(): Promise<void>;
}

export function createWebClient(trust: Trust = createTrust({})): WebClient {
  let dispatcher: Agent | undefined;
  let isClosed = false;

  async function boundedFetch(url: string | URL, init: RequestInit = {}): Promise<Response> {
    if (isClosed) throw new Error('the route is closed');
    dispatcher ??= new Agent({ connect: trust });
    const signal = init.signal ?? AbortSignal.timeout(TIMEOUT_MS);
    const response = await fetch(url, { ...init, dispatcher, signal, redirect: 'manual' });
    const chunks: Uint8Array[] = [];
    let length = 0;
    for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
      length += chunk.length;
      if (length > MAX_BYTES) throw new Error(`the answer is larger than ${MAX_BYTES} bytes`);
      chunks.push(chunk);
    }
    return new Response(length > 0 ? Buffer.concat(chunks) : null, {
      status: response.status,
      headers: [...response.headers],
    });
  }

  async function getBytes(start: URL, extraHeaders: Record<string, string> = {}): Promise<Uint8Array> {
    const authorization = basicAuthorization(start);
    const headers = { ...(authorization && { authorization }), ...extraHeaders };
    let url = start;
    for (let hop = 0; hop <= MAX_REDIRECTS; hop++) {
      const response = await boundedFetch(url.origin + url.pathname + url.search, { headers });
      if (response.status === 200) return new Uint8Array(await response.arrayBuffer());
      const location = response.status >= 300 && response.status < 400 && response.headers.get('location');
      if (!location) throw new Error(`the server answered ${response.status}`);
      url = new URL(location, url);
      if (url.origin !== start.origin) throw new Error('the server redirects to another origin');
    }
    throw new Error(`the server redirects more than ${MAX_REDIRECTS} times`);
  }

  async function close(): Promise<void> {
    isClosed = true;
    await dispatcher?.destroy();
  }

  return { trust, fetch: boundedFetch, getBytes, close };
}
