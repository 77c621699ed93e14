import { isDeepStrictEqual } from 'node:util';
import type { Endpoint } from '../call/endpoint.js';
import { Pollers, type Handover, type Poller } from '../call/poller.js';
import type { WebClient } from '../call/web-client.js';
import { isPublished, type RouteSettings } from '../config/schema/route.js';
import { checkParts } from '../engine/plan/part-outline.js';
import type { DocumentSnapshot } from '../engine/plan/reads.js';
import { Cancellation } from '../http/cancellation.js';
import { describeError, HttpProblem } from '../http/problem.js';
import type { Change } from '../model/contract.js';
import { faultsOf } from '../model/publication.js';
import { buildSchema, schemaSettingsOf, type FederatedSchema } from '../model/schema.js';
import type { Log } from '../observe/log.js';
import { mergeDocuments } from '../openapi/merge.js';
import type { Merger, OpenApiDocument } from '../openapi/types.js';
import { forPublishing } from '../publish/published-schema.js';
import { prefixOf } from '../routing/table.js';
import { logChanges } from './changes.js';
import { checkDocument, mergeWith, type MergeRequest } from './jobs.js';
import { addressOf, createDocumentLoader, type DocumentLoader } from './loader.js';
import { unpack, type Parcel } from './parcel.js';
import { DocumentReader, type ValidDocument } from './reader.js';
import { runAside, runHere, SMALL, ThreadLost } from './thread.js';

export interface DocumentStoreParts {
  endpoints: readonly Endpoint[];
  web: WebClient;
  log: Log;
  merger: Merger;
  /** The text of the route's contract. */
  contractText?: string;
  /** The pollers hand the loaded documents to the next config on a reload. */
  pollers?: Pollers;
  /** Gives a document that needs no loading, or undefined. It is asked once, and wins over `openapi`. */
  documentOf?: (endpoint: Endpoint) => unknown;
}

export interface StoredSnapshot extends DocumentSnapshot {
  /** The same schema, ready for a job. */
  readonly parcel: Parcel<FederatedSchema>;
}

/** What is known of one endpoint's document. It refers to nothing of the config, so a reload can take it over. */
interface DocumentState {
  reader: DocumentReader;
  document?: ValidDocument;
  /** Why the last load failed. It may name an address, and is for the log. */
  problem?: string;
}

interface Entry {
  readonly endpoint: Endpoint;
  readonly load: DocumentLoader;
  readonly urlPath: string;
  /** The application gave the document, so it is neither fetched nor handed over. */
  readonly isGiven: boolean;
  state: DocumentState;
  attempt?: Promise<void>;
}

/** All that a merge depends on. */
interface MergeInputs {
  readonly request: MergeRequest;
  readonly documents: readonly ValidDocument[];
}

interface Merged extends MergeInputs, Pick<StoredSnapshot, 'schema' | 'parcel'> {}

/**
 * Keeps a route's documents loaded and merged. Each is refreshed alone, so a slow service delays no other.
 * Large ones are parsed and merged on a worker thread, while requests go on using the previous snapshot.
 */
export class DocumentStore {
  readonly #route: RouteSettings;
  readonly #parts: DocumentStoreParts;
  readonly #entries: Entry[];
  readonly #pollers: Poller[];
  readonly #firstLoad: Promise<void>;
  readonly #closing = new Cancellation();
  #mayMerge = false;
  #isReady = false;
  /** The end of the line of merges, which run one at a time. */
  #merging = Promise.resolve();
  #lastTried: MergeInputs | undefined;
  #merged: Merged | undefined;
  #mergeProblem: string | undefined;
  #partWarnings: string[] = [];
  #faults: readonly string[] = [];
  #snapshot: StoredSnapshot;

  constructor(route: RouteSettings, parts: DocumentStoreParts) {
    this.#route = route;
    this.#parts = parts;
    this.#entries = parts.endpoints.flatMap((endpoint) => this.#entryFor(endpoint) ?? []);
    const schema = buildSchema(mergeDocuments([]));
    this.#snapshot = {
      schema,
      parcel: { value: schema },
      missing: this.#entries.map(({ endpoint }) => endpoint),
    };
    const pollers = parts.pollers ?? new Pollers();
    this.#pollers = this.#entries.map((entry) =>
      pollers.start({
        interval: route.aggregation.openapi_refresh,
        attempt: (cancellation) => (entry.attempt = this.#refresh(entry, cancellation)),
        onFailure: (error) => this.#report(entry, error),
        handover: entry.isGiven ? undefined : this.#handoverOf(entry),
      }),
    );
    this.#firstLoad = Promise.all(this.#pollers.map(({ started }) => started)).then(async () => {
      this.#mayMerge = true;
      await this.#merge();
      this.#isReady = true;
    });
  }

  async current(): Promise<StoredSnapshot> {
    if (!this.#isReady) await this.#firstLoad;
    return this.#snapshot;
  }

  /** Like `current`, but throws 503 while a published route must serve nothing. */
  async published(): Promise<StoredSnapshot> {
    const snapshot = await this.current();
    if (!isPublished(this.#route) || (snapshot.schema.publication && this.#faults.length === 0))
      return snapshot;
    throw new HttpProblem(503, "The API's config does not fit its services; the gateway's log says why.");
  }

  /** The merged document of a snapshot, as the route publishes it. */
  async documentOf({ parcel }: StoredSnapshot): Promise<OpenApiDocument> {
    const run = 'value' in parcel ? runHere : runAside;
    const { text } = await unpack(
      await run({ name: 'write', request: { route: this.#route }, inputs: [parcel] }),
    );
    return JSON.parse(text.toString()) as OpenApiDocument;
  }

  /** Like `current`, but waits for a slow service until its call ends. */
  async settled(): Promise<DocumentSnapshot> {
    await Promise.allSettled(this.#entries.flatMap(({ attempt }) => attempt ?? []));
    return this.current();
  }

  /** How the services differ from the contract. Undefined without one, and while a document is missing. */
  get changes(): readonly Change[] | undefined {
    return this.#snapshot.schema.publication?.changes;
  }

  /** These warnings name no address or file, so a client may see them. */
  get warnings(): readonly string[] {
    const failures = this.#entries
      .filter(({ state }) => state.problem !== undefined)
      .map(({ endpoint, state }) => {
        const outcome = state.document ? 'the last good one stays in use' : 'answers are incomplete';
        return `${endpoint.identifier}: its document can't be loaded, and ${outcome}; the log says why`;
      });
    if (this.#mergeProblem) failures.push("The documents can't be merged; the log says why");
    return [...this.#faults, ...failures, ...this.#snapshot.schema.warnings, ...this.#partWarnings];
  }

  close(): void {
    this.#closing.cancel(new Error('the route is closed'));
    for (const poller of this.#pollers) poller.close();
  }

  #entryFor(endpoint: Endpoint): Entry | undefined {
    const { documentOf, web } = this.#parts;
    const address = addressOf(endpoint, this.#route);
    const given = documentOf?.(endpoint);
    const { openapi } = endpoint.settings;
    const state = { reader: new DocumentReader(endpoint.identifier) };
    const entry = { endpoint, state, urlPath: address.basePath, isGiven: given !== undefined };
    if (given !== undefined) return { ...entry, load: loaderOfGiven(endpoint.identifier, given) };
    if (openapi === undefined) return undefined;
    return { ...entry, load: createDocumentLoader(openapi, endpoint, address, web) };
  }

  #handoverOf(entry: Entry): Handover<{ state: DocumentState; merged: Merged | undefined }> {
    const { identifier, isOwn, settings } = entry.endpoint;
    const urls = isOwn ? this.#route.upstream : settings.url;
    return {
      key: ['document', this.#route.name, identifier, urls, settings.openapi, settings.headers],
      // A failed load is handed to the next config too, or its requests would wait for that document again.
      save: () => (this.#isReady ? { state: { ...entry.state }, merged: this.#merged } : undefined),
      restore: ({ state, merged }) => {
        entry.state = state;
        this.#merged = merged;
      },
    };
  }

  async #refresh(entry: Entry, cancellation: Cancellation): Promise<void> {
    const { state } = entry;
    try {
      state.document = await entry.load(state.reader, cancellation);
      state.problem = undefined;
    } catch (error) {
      // Only a document that is still missing is retried early.
      if (!state.document || cancellation.reason) throw error;
      this.#report(entry, error);
    }
    if (this.#mayMerge) await this.#merge();
  }

  #report({ state, endpoint }: Entry, error: unknown): void {
    const problem = describeError(error);
    if (problem !== state.problem) this.#warn(problem, endpoint.identifier);
    state.problem = problem;
  }

  #merge(): Promise<void> {
    return (this.#merging = this.#merging.then(() => this.#mergeIfChanged()));
  }

  async #mergeIfChanged(): Promise<void> {
    const inputs = this.#mergeInputs();
    if (this.#closing.reason || areSame(inputs, this.#lastTried)) return;
    this.#lastTried = inputs;
    const missing = this.#entries.filter(({ state }) => !state.document).map(({ endpoint }) => endpoint);
    const previous = this.#merged;
    try {
      // A reload that changed nothing about the documents takes over the previous config's result.
      this.#merged = previous && areSame(inputs, previous) ? previous : await this.#runMerge(inputs);
      const { schema, parcel } = this.#merged;
      this.#snapshot = { schema, parcel, missing };
      this.#mergeProblem = undefined;
      // A private field that matches nothing yet may be in a document that is still missing.
      const faults = missing.length === 0 ? faultsOf(schema.publication) : [];
      for (const fault of faults)
        if (!this.#faults.includes(fault)) this.#parts.log.error({ route: this.#route.name }, fault);
      this.#faults = faults;
      logChanges(this.#parts.log, this.#route.name, previous?.schema, schema);
      const known = new Set([...(previous?.schema.warnings ?? []), ...this.#partWarnings]);
      // A document that is still missing may have the names that the parts use.
      this.#partWarnings = missing.length === 0 ? checkParts(this.#route, schema) : [];
      for (const warning of [...schema.warnings, ...this.#partWarnings])
        if (!known.has(warning)) this.#warn(warning);
    } catch (error) {
      if (this.#closing.reason) return;
      if (error instanceof ThreadLost) this.#lastTried = undefined;
      this.#mergeProblem = describeError(error);
      this.#warn(this.#mergeProblem);
    }
  }

  #mergeInputs(): MergeInputs {
    const { name, aggregation } = this.#route;
    const loaded = this.#entries.filter(({ state }) => state.document);
    const sources = loaded.map(({ endpoint: { identifier, settings, service }, urlPath }) => ({
      identifier,
      urlPath,
      prefix: settings.prefix,
      hide: settings.hide,
      multiSegment: settings.multi_segment,
      suppliedHeaders: service.credential && ['authorization', service.credential.header],
    }));
    const options = { title: name, serverUrl: prefixOf(this.#route) || '/', schemas: aggregation.schemas };
    const published = isPublished(this.#route)
      ? {
          route: forPublishing(this.#route),
          contractText: this.#parts.contractText,
          isComplete: loaded.length === this.#entries.length,
        }
      : undefined;
    return {
      request: { sources, options, settings: schemaSettingsOf(this.#route), published },
      documents: loaded.flatMap(({ state }) => state.document ?? []),
    };
  }

  async #runMerge({ request, documents }: MergeInputs): Promise<Merged> {
    const { merger } = this.#parts;
    const inputs = documents.map(({ parcel }) => parcel);
    const bytes = documents.reduce((sum, document) => sum + document.bytes, 0);
    const isSmall = bytes <= SMALL.bytes && inputs.every((parcel) => 'value' in parcel);
    // An application's own merger is a function, which can't move to another thread.
    const parcel =
      merger === mergeDocuments
        ? await (isSmall ? runHere : runAside)({
            name: 'merge',
            request,
            inputs,
            cancellation: this.#closing,
          })
        : { value: mergeWith(merger, request, await Promise.all(inputs.map(unpack))) };
    return { request, documents, parcel, schema: await unpack(parcel) };
  }

  #warn(message: string, service?: string): void {
    this.#parts.log.warn({ route: this.#route.name, service }, message);
  }
}

function areSame(one: MergeInputs, other: MergeInputs | undefined): boolean {
  return (
    isDeepStrictEqual(one.request, other?.request) &&
    one.documents.every((document, at) => document === other?.documents[at])
  );
}

function loaderOfGiven(identifier: string, document: unknown): DocumentLoader {
  const value = { document, warnings: [] };
  let valid: ValidDocument | undefined;
  return async () => {
    if (!valid) checkDocument(identifier, value);
    return (valid ??= { parcel: { value }, bytes: 0 });
  };
}
