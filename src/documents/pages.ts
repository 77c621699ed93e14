import { Readable } from 'node:stream';
import type { RouteAuth } from '../auth/route-auth.js';
import type { RouteSettings } from '../config/schema/route.js';
import { compressHeld, setCompressedBody } from '../http/compress.js';
import type { Exchange } from '../http/exchange.js';
import type { OwnRouter } from '../http/own-routes.js';
import { HEADER_STYLE, headerFor } from '../http/page-header.js';
import { asset, textAsset, view } from '../http/pages.js';
import { HttpProblem } from '../http/problem.js';
import { SWAGGER_UI_FILES } from '../publish/swagger-ui-files.js';
import type { WrittenDocument } from './jobs.js';
import { unpack } from './parcel.js';
import type { DocumentStore, StoredSnapshot } from './store.js';
import { runAside, runHere } from './thread.js';

/** A longer document is streamed, so that no slow client holds a copy of its own. */
const MAX_COPIED_BYTES = 256 * 1024;

const docsPage = view('docs.html');
const docsOption = view('docs-option.html');
const docsMissing = view('docs-missing.html');

const ASSETS = {
  'swagger-ui.js': textAsset('.js', SWAGGER_UI_FILES.script),
  'swagger-ui.css': textAsset('.css', SWAGGER_UI_FILES.style),
  'page.js': asset('docs.js'),
  'page.css': textAsset('.css', HEADER_STYLE + view('docs.css')().markup),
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

/** Serves the merged document, each service's, and Swagger UI. */
export function mountPages(
  router: OwnRouter,
  route: RouteSettings,
  documents: DocumentStore,
  auth: RouteAuth,
): void {
  /** By service, and `undefined` for the merged document. They go when their snapshot does. */
  const written = new WeakMap<StoredSnapshot, Map<string | undefined, Promise<WrittenDocument>>>();

  function writeOnce(snapshot: StoredSnapshot, identifier: string | undefined): Promise<WrittenDocument> {
    const texts = written.get(snapshot) ?? new Map<string | undefined, Promise<WrittenDocument>>();
    written.set(snapshot, texts);
    const known = texts.get(identifier);
    if (known) return known;
    const settings = route.auth;
    const logins =
      settings &&
      auth.authenticators.map((it) => ({ name: it.name, scheme: it.securityScheme(settings, route.name) }));
    // A schema that was built on the main thread is small, or has no other thread to go to.
    const run = 'value' in snapshot.parcel ? runHere : runAside;
    const text = run({
      name: 'write',
      request: { route, logins, identifier },
      inputs: [snapshot.parcel],
    }).then(unpack);
    texts.set(identifier, text);
    text.catch(() => texts.delete(identifier));
    return text;
  }

  function page(path: string, serve: (exchange: Exchange, file: string) => Promise<void>): void {
    router.get(path, async ({ exchange, params }) => {
      if ((await auth.admitToOwnPage(exchange)).isAllowed) await serve(exchange, params.file ?? '');
    });
  }

  async function sendDocument({ ctx, client, prefix }: Exchange, identifier?: string): Promise<void> {
    const snapshot = await documents.published();
    const { schema, missing } = snapshot;
    if (identifier !== undefined && !schema.api.services.has(identifier)) {
      throw missing.some((endpoint) => endpoint.identifier === identifier)
        ? new HttpProblem(503, 'This document is not loaded yet.')
        : new HttpProblem(404, 'No service of this name has a document.');
    }
    const document = await writeOnce(snapshot, identifier);
    ctx.type = 'json';
    ctx.set('Cache-Control', 'private, no-cache');
    if (identifier === undefined) ctx.set('X-Aggregator-Complete', String(missing.length === 0));
    const pieces = withServerUrl(document, client.prefix + prefix || '/');
    if (document.text.length <= MAX_COPIED_BYTES) return setCompressedBody(ctx, Buffer.concat(pieces));
    ctx.body = Readable.from(pieces, { objectMode: false });
    ctx.length = pieces.reduce((sum, piece) => sum + piece.length, 0);
    compressHeld(ctx);
  }

  page('/openapi.json', (exchange) => sendDocument(exchange));
  page('/openapi/:file.json', sendDocument);
  page('/docs', async (exchange) => {
    const { ctx } = exchange;
    const { schema, missing } = await documents.current();
    const names = missing.map(({ identifier }) => identifier).join(', ');
    const notice = missing.length > 0 ? docsMissing({ names }) : '';
    const options = [...schema.api.services.keys()].map((identifier) => docsOption({ identifier }));
    ctx.set({ 'Content-Security-Policy': POLICY, 'Cache-Control': 'no-store' });
    ctx.type = 'html';
    ctx.body = docsPage({
      name: route.name,
      header: headerFor(exchange, route.name, 'docs'),
      options,
      notice,
    }).markup;
  });
  for (const [name, send] of Object.entries(ASSETS)) page(`/docs/${name}`, ({ ctx }) => send(ctx));
}

function withServerUrl({ text, urlStart, urlEnd }: WrittenDocument, url: string): Buffer[] {
  return [text.subarray(0, urlStart), Buffer.from(JSON.stringify(url)), text.subarray(urlEnd)];
}
