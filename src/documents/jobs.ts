import { randomUUID } from 'node:crypto';
import type { Authenticator } from '../auth/authenticators/authenticator.js';
import type { RouteSettings } from '../config/schema/route.js';
import { buildSchema, type FederatedSchema, type SchemaSettings } from '../model/schema.js';
import { assembleDocument, type FetchBytes, type LoadBounds, type LoadedDocument } from '../openapi/load.js';
import { mergeDocuments } from '../openapi/merge.js';
import { documentToJson } from '../openapi/serialise.js';
import { standaloneDocument } from '../openapi/standalone.js';
import type { DocumentSource, Fields, MergeOptions, Merger } from '../openapi/types.js';
import { shareOf } from '../publish/contract.js';
import { publish } from '../publish/publish.js';
import { buildPublishedSchema, type PublishRequest } from '../publish/published-schema.js';
import { prefixOf } from '../routing/table.js';

// All the work that grows with a document's size. It runs on either thread, so it takes and gives plain data.

/** Nobody reads a longer document by eye, and indenting would more than double its size. */
const MAX_INDENTED_LENGTH = 1_000_000;

export interface ReadRequest {
  identifier: string;
  location: string;
  bounds?: LoadBounds;
}

/** What the config says about a merge. */
export interface MergeRequest {
  sources: Omit<DocumentSource, 'document'>[];
  options: MergeOptions;
  settings: SchemaSettings;
  published?: PublishRequest;
}

export interface WriteRequest {
  route: RouteSettings;
  /** The gateway's own ways to sign in. */
  logins?: { name: string; scheme: Fields | undefined }[];
  /** A service, for its own document in place of the merged one. */
  identifier?: string;
}

/** A document as JSON, and where in it the server's URL stands, since a request may need another. */
export interface WrittenDocument {
  text: Buffer;
  urlStart: number;
  urlEnd: number;
}

/** Throws if a document is invalid, before it can displace a good one or spoil the others' merge. */
export function checkDocument(identifier: string, { document }: LoadedDocument): void {
  mergeDocuments([{ identifier, document }]);
}

async function read(request: ReadRequest, _inputs: never[], readFile: FetchBytes): Promise<LoadedDocument> {
  const loaded = await assembleDocument(request.location, readFile, request.bounds);
  checkDocument(request.identifier, loaded);
  return loaded;
}

export function mergeWith(
  merger: Merger,
  request: MergeRequest,
  documents: LoadedDocument[],
): FederatedSchema {
  const sources = request.sources.map((source, at) => ({ document: undefined, ...source, ...documents[at] }));
  const { options, settings, published } = request;
  const api = merger(sources, options);
  return published ? buildPublishedSchema(api, settings, published) : buildSchema(api, settings);
}

function merge(request: MergeRequest, documents: LoadedDocument[]): FederatedSchema {
  return mergeWith(mergeDocuments, request, documents);
}

function write({ route, logins, identifier }: WriteRequest, [schema]: [FederatedSchema]): WrittenDocument {
  const authenticators = logins?.map(({ name, scheme }): Authenticator => ({
    name,
    open: () => undefined,
    securityScheme: () => scheme,
  }));
  const contract = schema.publication?.contract;
  const document =
    identifier === undefined
      ? publish(schema, route, authenticators)
      : contract
        ? shareOf(contract, identifier)
        : standaloneDocument(schema.api, identifier);
  const url = randomUUID();
  const served = { ...document, servers: [{ url }] };
  const compact = documentToJson(served, 0);
  const text = compact.length > MAX_INDENTED_LENGTH ? compact : documentToJson(served);
  const [before = '', after = ''] = text.split(`"${url}"`);
  const usualUrl = JSON.stringify(prefixOf(route) || '/');
  const urlStart = Buffer.byteLength(before);
  const urlEnd = urlStart + Buffer.byteLength(usualUrl);
  // Write the pieces straight into the buffer, since joining them as text would copy the document once more.
  const bytes = Buffer.alloc(urlEnd + Buffer.byteLength(after));
  bytes.write(before);
  bytes.write(usualUrl, urlStart);
  bytes.write(after, urlEnd);
  return { text: bytes, urlStart, urlEnd };
}

export const jobs = { read, merge, write };
export type JobName = keyof typeof jobs;

/** Any of the jobs, for code that only passes its arguments on. */
export type AnyJob = (request: unknown, inputs: unknown[], readFile: FetchBytes) => unknown;
