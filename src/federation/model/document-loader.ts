import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import type { Endpoint } from '../../aggregate/endpoint.js';
import type { RouteSettings } from '../../config/schema/route.js';
import type { Cancellation } from '../../http/cancellation.js';
import { limits } from '../../openapi/limits.js';
import { isWebLocation, loadDocument, maxDocumentBytes, type FetchBytes } from '../../openapi/load.js';
import { parseServiceUrl, type ServiceAddress } from '../../upstream/address.js';
import { CallFailure } from '../../upstream/call.js';
import type { WebClient } from '../../upstream/web-client.js';
import { ANY_USUAL_PATH, findDocument } from './find-document.js';

const TIMEOUT_MS = 10_000;

/** Where an endpoint's first instance is. A handler in this process has no address, and any will do. */
export function addressOf({ settings, isOwn }: Endpoint, { upstream }: RouteSettings): ServiceAddress {
  const [first] = [isOwn ? upstream : settings.url].flat();
  const url = typeof first === 'string' ? first.replace(/^srv\+/i, '') : '';
  return parseServiceUrl(isWebLocation(url) ? url : 'http://localhost');
}

/** Reads an endpoint's `openapi`: a file, a URL, or else a path, or the usual ones, on the service itself. */
export function createDocumentLoader(
  location: string,
  { service }: Endpoint,
  { origin, basePath }: ServiceAddress,
  web: WebClient,
): (cancellation: Cancellation) => Promise<unknown> {
  if (isWebLocation(location) || (isAbsolute(location) && existsSync(location))) {
    return () => loadDocument(location, (url) => web.getBytes(url));
  }
  const fetcher =
    (cancellation: Cancellation): FetchBytes =>
    async ({ pathname, search }) => {
      if (!pathname.startsWith(`${basePath}/`)) throw new Error("it lies outside the service's url");
      const path = pathname.slice(basePath.length);
      const headers = { accept: 'application/json, application/yaml;q=0.9, */*;q=0.8' };
      const call = {
        method: 'GET',
        path,
        search,
        headers,
        timeout: TIMEOUT_MS,
        mayRetry: true,
        cancellation,
      };
      const { status, body } = await service.fetch(call, maxDocumentBytes).catch((error: unknown) => {
        // The failure's own words name max_body, which has no say here.
        const isOversized = error instanceof CallFailure && error.kind === 'oversized';
        throw isOversized ? new Error(`it is larger than ${limits.megabytes} MB`) : error;
      });
      if (status !== 200) throw new Error(`the service answered ${status}`);
      return body;
    };
  return async (cancellation) => {
    const load = (path: string): Promise<unknown> =>
      loadDocument(`${origin}${basePath}/${path.replace(/^\//, '')}`, fetcher(cancellation));
    return location === ANY_USUAL_PATH ? (await findDocument(load)).document : load(location);
  };
}
