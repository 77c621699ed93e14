import { createReadStream } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { DocumentError, reading } from './document-error.js';
import { limits } from './limits.js';
import { percentDecoded } from './pointer.js';
import { Bundle, UNREADABLE } from './read/bundle.js';
import { parseFile, readTextFile } from './read/parse.js';
import { AS_TEXT } from './read/targets.js';

/** Gets a URL's body, or rejects. It must not follow a redirect to another origin. */
export type FetchBytes = (url: URL) => Promise<Uint8Array>;

export const maxDocumentBytes = limits.megabytes * 2 ** 20;

export interface LoadBounds {
  bytes: number;
  values: number;
}

export interface LoadedDocument {
  document: unknown;
  /** What was left out. They name no host and no folder. */
  warnings: string[];
}

export function isWebLocation(location: string): boolean {
  return /^https?:\/\//i.test(location);
}

/** Reads the document at a file path or an http(s) URL, with the files it refers to, into one piece. */
export async function loadDocument(location: string, fetchBytes: FetchBytes): Promise<unknown> {
  return (await assembleDocument(location, withLocalFiles(fetchBytes))).document;
}

export function withLocalFiles(fetchBytes: FetchBytes): FetchBytes {
  return (url) => (url.protocol === 'file:' ? readLocalFile(url) : fetchBytes(url));
}

export async function readLocalFile(url: URL): Promise<Uint8Array> {
  // `end` is inclusive: one byte past the limit shows that a file is too large without reading it all.
  const chunks = await createReadStream(fileURLToPath(url), { end: maxDocumentBytes }).toArray();
  return Buffer.concat(chunks as Buffer[]);
}

/** Like `loadDocument`, with every file from `read`. Smaller `bounds` make it give up sooner. */
export async function assembleDocument(
  location: string,
  read: FetchBytes,
  bounds: LoadBounds = { bytes: maxDocumentBytes, values: limits.values },
): Promise<LoadedDocument> {
  const root = rootUrl(location);
  const rootName = root.protocol === 'file:' ? location : safeName(root);
  const tooLarge = (reason: string): DocumentError => new DocumentError(rootName, '', reason, true);
  const files = new Map<string, unknown>();
  const allowance = { values: bounds.values, characters: limits.characters, breaks: limits.breaks };
  let bytesLeft = bounds.bytes;

  async function readFile(href: string, place: string): Promise<unknown> {
    const isText = href.endsWith(AS_TEXT);
    const url = new URL(isText ? href.slice(0, -AS_TEXT.length) : href);
    const refusal = refusalOf(url, root);
    if (refusal) throw new DocumentError(rootName, place, refusal);
    const name = href === root.href ? rootName : safeName(url);
    const bytes = await readBytes(url, name, read);
    bytesLeft -= bytes.length;
    if (bytesLeft < 0) throw tooLarge(`larger than ${limits.megabytes} MB`);
    return reading(name, () => (isText ? readTextFile(bytes) : parseFile(bytes, allowance)));
  }

  files.set(root.href, await readFile(root.href, ''));
  // Only a pass over what has been read can tell a reference from data that looks like one.
  for (let chain = 1; ; chain++) {
    const { document, missing, warnings } = reading(
      rootName,
      () => new Bundle(root.href, files, bounds.values),
    );
    if (missing.size === 0) return { document, warnings: [...warnings] };
    if (files.size + missing.size > limits.files) throw tooLarge(`made of more than ${limits.files} files`);
    if (chain === limits.fileChain)
      throw tooLarge(`its files refer to each other in a chain of over ${chain}`);
    for (const [href, { place, isOptional }] of missing) {
      const content = await readFile(href, place).catch((error: unknown) => {
        if (isOptional && error instanceof DocumentError && !error.isTooLarge) return UNREADABLE;
        throw error;
      });
      files.set(href, content);
    }
  }
}

function rootUrl(location: string): URL {
  if (!isWebLocation(location)) return pathToFileURL(location);
  if (!URL.canParse(location)) throw new DocumentError('The document', '', 'its address is not a valid URL');
  const url = new URL(location);
  url.hash = '';
  return url;
}

/** Files refer to files, and a fetched document to its own origin, so neither can reach anything else. */
function refusalOf(url: URL, root: URL): string | undefined {
  if (url.protocol === root.protocol && url.host === root.host) return undefined;
  return root.protocol === 'file:'
    ? 'a file may refer only to other local files'
    : 'a fetched document may refer only to its own origin';
}

/** A URL's credentials and query may be secret. */
function safeName(url: URL): string {
  return url.protocol === 'file:' ? percentDecoded(url.pathname) : url.origin + url.pathname;
}

async function readBytes(url: URL, name: string, read: FetchBytes): Promise<Uint8Array> {
  try {
    return await read(url);
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    const reason = message.replaceAll(/https?:\/\/\S+/g, 'the URL').replace(/^E[A-Z]+: ([^,]+),.*/s, '$1');
    throw new DocumentError(name, '', `can't be read (${reason})`);
  }
}
