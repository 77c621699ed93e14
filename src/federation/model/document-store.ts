import { isDeepStrictEqual } from 'node:util';
import type { Endpoint } from '../../aggregate/endpoint.js';
import type { RouteSettings } from '../../config/schema/route.js';
import type { Cancellation } from '../../http/cancellation.js';
import { describeError } from '../../http/problem.js';
import type { Log } from '../../observe/log.js';
import { mergeDocuments } from '../../openapi/merge.js';
import type { DocumentSource } from '../../openapi/types.js';
import { prefixOf } from '../../routing/table.js';
import { Poller } from '../../upstream/poller.js';
import type { WebClient } from '../../upstream/web-client.js';
import type { Merger } from '../engine.js';
import { addressOf, createDocumentLoader } from './document-loader.js';
import { buildSchema, type FederatedSchema } from './schema.js';

export interface DocumentStoreParts {
  endpoints: readonly Endpoint[];
  web: WebClient;
  log: Log;
  merger: Merger;
  /** Gives a document that needs no loading, or undefined. It is asked once, and wins over `openapi`. */
  documentOf?: (endpoint: Endpoint) => unknown;
}

/** The documents at one moment. */
export interface DocumentSnapshot {
  readonly schema: FederatedSchema;
  /** The endpoints that should have a document and don't yet. */
  readonly missing: readonly Endpoint[];
}

interface Entry {
  readonly endpoint: Endpoint;
  readonly load: (cancellation: Cancellation) => Promise<unknown>;
  readonly urlPath: string;
  source?: DocumentSource;
  /** Why the last load failed. It may name an address, and is for the log. */
  problem?: string;
  attempt?: Promise<void>;
}

/** Keeps a route's documents loaded and merged. Each is refreshed alone, so a slow service delays no other. */
export class DocumentStore {
  readonly #route: RouteSettings;
  readonly #parts: DocumentStoreParts;
  readonly #entries: Entry[];
  readonly #pollers: Poller[];
  readonly #firstLoad: Promise<void>;
  #isClosed = false;
  #isReady = false;
  #isMergeBroken = false;
  #snapshot: DocumentSnapshot;

  constructor(route: RouteSettings, parts: DocumentStoreParts) {
    this.#route = route;
    this.#parts = parts;
    this.#entries = parts.endpoints.flatMap((endpoint) => this.#entryFor(endpoint) ?? []);
    const missing = this.#entries.map(({ endpoint }) => endpoint);
    this.#snapshot = { schema: buildSchema(mergeDocuments([])), missing };
    this.#pollers = this.#entries.map(
      (entry) =>
        new Poller({
          interval: route.aggregation.openapi_refresh,
          attempt: (cancellation) => (entry.attempt = this.#refresh(entry, cancellation)),
          onFailure: (error) => this.#report(entry, error),
        }),
    );
    this.#firstLoad = Promise.all(this.#pollers.map(({ started }) => started)).then(() => {
      this.#isReady = true;
      this.#merge();
    });
  }

  async current(): Promise<DocumentSnapshot> {
    if (!this.#isReady) await this.#firstLoad;
    return this.#snapshot;
  }

  /** Like `current`, but waits for a slow service until its call ends. */
  async settled(): Promise<DocumentSnapshot> {
    await Promise.allSettled(this.#entries.flatMap(({ attempt }) => attempt ?? []));
    return this.current();
  }

  /** They name no address or file, so a client may see them. */
  get warnings(): readonly string[] {
    const failures = this.#entries
      .filter(({ problem }) => problem !== undefined)
      .map(({ endpoint, source }) => {
        const outcome = source ? 'the last good one stays in use' : 'answers are incomplete';
        return `${endpoint.identifier}: its document can't be loaded, and ${outcome}; the log says why`;
      });
    if (this.#isMergeBroken) failures.push("The documents can't be merged; the log says why");
    return [...failures, ...this.#snapshot.schema.api.warnings];
  }

  close(): void {
    this.#isClosed = true;
    for (const poller of this.#pollers) poller.close();
  }

  #entryFor(endpoint: Endpoint): Entry | undefined {
    const { documentOf, web } = this.#parts;
    const address = addressOf(endpoint, this.#route);
    const given = documentOf?.(endpoint);
    const { openapi } = endpoint.settings;
    const entry = { endpoint, urlPath: address.basePath };
    if (given !== undefined) return { ...entry, load: () => Promise.resolve(given) };
    if (openapi === undefined) return undefined;
    return { ...entry, load: createDocumentLoader(openapi, endpoint, address, web) };
  }

  async #refresh(entry: Entry, cancellation: Cancellation): Promise<void> {
    const { endpoint, urlPath } = entry;
    try {
      this.#accept(entry, {
        identifier: endpoint.identifier,
        document: await entry.load(cancellation),
        urlPath,
      });
      entry.problem = undefined;
    } catch (error) {
      // Parsing is costly, so only a document that is still missing is retried early.
      if (!entry.source || this.#isClosed) throw error;
      this.#report(entry, error);
    }
  }

  #report(entry: Entry, error: unknown): void {
    const problem = describeError(error);
    if (problem !== entry.problem) this.#warn(problem, entry.endpoint.identifier);
    entry.problem = problem;
  }

  #accept(entry: Entry, source: DocumentSource): void {
    if (isDeepStrictEqual(source, entry.source)) return;
    // Throws if it is invalid, before it can displace a good one or spoil the others' merge.
    mergeDocuments([source]);
    entry.source = source;
    if (this.#isReady) this.#merge();
  }

  #merge(): void {
    if (this.#isClosed) return;
    const sources = this.#entries.flatMap(({ source }) => source ?? []);
    const missing = this.#entries.filter(({ source }) => !source).map(({ endpoint }) => endpoint);
    const known = new Set(this.#snapshot.schema.api.warnings);
    try {
      const api = this.#parts.merger(sources, {
        title: this.#route.name,
        serverUrl: prefixOf(this.#route) || '/',
      });
      this.#snapshot = { schema: buildSchema(api), missing };
      this.#isMergeBroken = false;
      for (const warning of api.warnings) if (!known.has(warning)) this.#warn(warning);
    } catch (error) {
      this.#isMergeBroken = true;
      this.#warn(describeError(error));
    }
  }

  #warn(message: string, service?: string): void {
    this.#parts.log.warn({ route: this.#route.name, service }, message);
  }
}
