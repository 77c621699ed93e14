import type { WebClient } from '../../call/web-client.js';

/** A JSON object that an identity provider publishes. */
export async function fetchDocument(web: WebClient, url: URL): Promise<object> {
  const text = new TextDecoder().decode(await web.getBytes(url, { accept: 'application/json' }));
  try {
    const document: unknown = JSON.parse(text);
    if (typeof document === 'object' && document !== null) return document;
  } catch {
    // The parse error is dropped, because its message would quote the response.
  }
  throw new Error('the answer is not a JSON object');
}
