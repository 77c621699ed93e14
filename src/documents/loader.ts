import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { parseServiceUrl, type ServiceAddress } from '../call/address.js';
import { CallFailure, type Answer } from '../call/call.js';
import type { Endpoint } from '../call/endpoint.js';
import { serviceNameOf } from '../call/handler.js';
import { conditionalHeaders, type WebClient } from '../call/web-client.js';
import type { RouteSettings } from '../config/schema/route.js';
import type { Cancellation } from '../http/cancellation.js';
import { limits } from '../openapi/limits.js';
import { isWebLocation, maxDocumentBytes, readLocalFile } from '../openapi/load.js';
import { ANY_USUAL_PATH, findDocument } from './find.js';
import type { DocumentReader, FetchFile, ValidDocument } from './reader.js';

const TIMEOUT_MS = 10_000;

/** Where an endpoint's first instance is. A handler in this process has no address, and any will do. */
export function addressOf({ settings, isOwn }: Endpoint, { upstream }: RouteSettings): ServiceAddress {
  const [first] = [isOwn ? upstream : settings.url].flat();
  const hasAddress = typeof first === 'string' && !serviceNameOf(first);
  return parseServiceUrl(hasAddress ? first : 'http://localhost');
}

export type DocumentLoader = (reader: DocumentReader, cancellation: Cancellation) => Promise<ValidDocument>;

/** Reads an endpoint's `openapi`: a file, a URL, or else a path, or the usual ones, on the service itself. */
export function createDocumentLoader(
  location: string,
  { service }: Endpoint,
  { origin, basePath }: ServiceAddress,
  web: WebClient,
): DocumentLoader {
  if (isAbsolute(location) && existsSync(location)) {
    const fetchFile: FetchFile = async (url) => ({ status: 200, body: await readLocalFile(url) });
    return (reader, cancellation) => reader.read(location, fetchFile, cancellation);
  }
  const fetcher =
    (cancellation: Cancellation): FetchFile =>
    async ({ pathname, search }, etag) => {
      if (!pathname.startsWith(`${basePath}/`)) throw new Error("it lies outside the service's url");
      const call = {
        method: 'GET',
        path: pathname.slice(basePath.length),
        search,
        headers: {
          accept: 'application/json, application/yaml;q=0.9, */*;q=0.8',
          ...conditionalHeaders(etag),
        },
        timeout: TIMEOUT_MS,
        mayRetry: true,
        cancellation,
      };
      const fetchWhole = async (): Promise<Answer> => service.fetch(call, maxDocumentBytes);
      const { status, headers, body } = await fetchWhole().catch((error: unknown) => {
        // The usual message names max_body, but documents have a limit of their own.
        const isOversized = error instanceof CallFailure && error.kind === 'oversized';
        throw isOversized ? new Error(`it is larger than ${limits.megabytes} MB`) : error;
      });
      if (status !== 200 && !(status === 304 && etag)) throw new Error(`the service answered ${status}`);
      return { status, body, etag: typeof headers.etag === 'string' ? headers.etag : undefined };
    };
  if (isWebLocation(location)) {
    // The gateway's token goes to the service that it is meant for, and to no other server.
    const needsToken = (url: URL): boolean =>
      service.credential?.isOwn === true && url.href.startsWith(`${origin}${basePath}/`);
    return (reader, cancellation) =>
      reader.read(
        location,
        (url, etag) =>
          needsToken(url) ? fetcher(cancellation)(url, etag) : web.download(url, maxDocumentBytes, etag),
        cancellation,
      );
  }
  const urlOf = (path: string): string => `${origin}${basePath}/${path.replace(/^\//, '')}`;
  return async (reader, cancellation) => {
    const read = (url: string): Promise<ValidDocument> =>
      reader.read(url, fetcher(cancellation), cancellation);
    if (location.toLowerCase() !== ANY_USUAL_PATH) return read(urlOf(location));
    // The search starts again only when the path that had the document fails.
    const again = reader.lastLocation && (await read(reader.lastLocation).catch(() => undefined));
    if (again) return again;
    // `findDocument` looks for a document's own fields, and the reader has checked those.
    const found = await findDocument(async (path) => ({ openapi: true, valid: await read(urlOf(path)) }));
    return (found.document as { valid: ValidDocument }).valid;
  };
}
