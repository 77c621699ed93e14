import { LRUCache } from 'lru-cache';
import type { RouteAuth } from '../../auth/route-auth.js';
import type { RouteSettings } from '../../config/schema/route.js';
import { setCompressedBody } from '../../http/compress.js';
import type { Exchange } from '../../http/exchange.js';
import type { OwnRouter } from '../../http/own-routes.js';
import { asset, view } from '../../http/pages.js';
import { HttpProblem } from '../../http/problem.js';
import { documentToJson } from '../../openapi/serialise.js';
import { standaloneDocument } from '../../openapi/standalone.js';
import type { DocumentStore } from '../model/document-store.js';
import type { FederatedSchema } from '../model/schema.js';
import { publish } from './publish.js';

const docsPage = view('docs.html');
const docsOption = view('docs-option.html');

const ASSETS = {
  'swagger-ui.js': asset('swagger-ui-dist/swagger-ui-bundle.js'),
  'swagger-ui.css': asset('swagger-ui-dist/swagger-ui.css'),
  'page.js': asset('views/docs.js'),
  'page.css': asset('views/docs.css'),
};

// Descriptions are the services' own text: they can run no script and load nothing from elsewhere.
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self' 'unsafe-inline'",
  "connect-src 'self'",
  "img-src 'self' data: blob:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

const MAX_CACHED_CHARACTERS = 32 * 2 ** 20;
const MAX_CACHED_DOCUMENTS = 64;

/** Serves the merged document, each service's, and Swagger UI. */
export function mountPages(
  router: OwnRouter,
  route: RouteSettings,
  documents: DocumentStore,
  auth: RouteAuth,
): void {
  const texts = new LRUCache<string, string>({
    max: MAX_CACHED_DOCUMENTS,
    maxSize: MAX_CACHED_CHARACTERS,
    sizeCalculation: (text) => text.length,
  });
  let writtenFor: FederatedSchema | undefined;

  function page(path: string, serve: (exchange: Exchange, file: string) => Promise<void>): void {
    router.get(path, async ({ exchange, params }) => {
      if ((await auth.admitToOwnPage(exchange)).isAllowed) await serve(exchange, params.file ?? '');
    });
  }

  async function sendDocument({ ctx, client, prefix }: Exchange, identifier?: string): Promise<void> {
    const { schema, missing } = await documents.current();
    if (schema !== writtenFor) texts.clear();
    writtenFor = schema;
    const url = client.prefix + prefix || '/';
    const id = JSON.stringify([url, identifier]);
    let text = texts.get(id);
    if (text === undefined) {
      const document =
        identifier === undefined
          ? publish(schema, route, auth.authenticators)
          : standaloneDocument(schema.api, identifier);
      if (!document) {
        const isMissing = missing.some((endpoint) => endpoint.identifier === identifier);
        throw isMissing
          ? new HttpProblem(503, 'This document is not loaded yet.')
          : new HttpProblem(404, 'No service of this name has a document.');
      }
      text = documentToJson({ ...document, servers: [{ url }] });
      texts.set(id, text);
    }
    ctx.type = 'json';
    ctx.set('Cache-Control', 'private, no-cache');
    if (identifier === undefined) ctx.set('X-Aggregator-Complete', String(missing.length === 0));
    await setCompressedBody(ctx, text);
  }

  page('/openapi.json', (exchange) => sendDocument(exchange));
  page('/openapi/:file.json', sendDocument);
  page('/docs', async ({ ctx }) => {
    const { schema } = await documents.current();
    const options = [...schema.api.services.keys()].map((identifier) => docsOption({ identifier }));
    ctx.set({ 'Content-Security-Policy': POLICY, 'Cache-Control': 'no-store' });
    ctx.type = 'html';
    ctx.body = docsPage({ name: route.name, options }).markup;
  });
  for (const [name, send] of Object.entries(ASSETS)) page(`/docs/${name}`, ({ ctx }) => send(ctx));
}
