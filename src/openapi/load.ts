import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { DocumentError, reading } from './document-error.js';
import { limits } from './limits.js';
import { percentDecoded } from './pointer.js';
import { Bundle } from './read/bundle.js';
import { parseFile } from './read/parse.js';

/** Gets a URL's body, or rejects. It must not follow a redirect to another origin. */
export type FetchBytes = (url: URL) => Promise<Uint8Array>;

export const maxDocumentBytes = limits.megabytes * 2 ** 20;

export function isWebLocation(location: string): boolean {
  return /^https?:\/\//i.test(location);
}

/** Reads the document at a file path or an http(s) URL, with the files it refers to, into one piece. */
export async function loadDocument(location: string, fetchBytes: FetchBytes): Promise<unknown> {
  const root = rootUrl(location);
  const nameOf = (url: URL): string => (url === root && url.protocol === 'file:' ? location : safeName(url));
  const files = new Map<string, unknown>();
  const allowance = { values: limits.values, characters: limits.characters, breaks: limits.breaks };
  let bytesLeft = maxDocumentBytes;
  // Only a pass over what has been read can tell a reference from data that looks like one.
  for (let wanted = [root]; ;) {
    for (const url of wanted) {
      const bytes = await readBytes(url, nameOf(url), fetchBytes);
      bytesLeft -= bytes.length;
      if (bytesLeft < 0) throw new DocumentError(nameOf(root), '', `larger than ${limits.megabytes} MB`);
      files.set(
        url.href,
        reading(nameOf(url), () => parseFile(bytes, allowance)),
      );
    }
    const { document, missing } = reading(nameOf(root), () => new Bundle(root.href, files));
    if (missing.size === 0) return document;
    if (files.size + missing.size > limits.files) {
      throw new DocumentError(nameOf(root), '', `made of more than ${limits.files} files`);
    }
    wanted = [...missing].map(([href, place]) => {
      const url = new URL(href);
      const refusal = refusalOf(url, root);
      if (refusal) throw new DocumentError(nameOf(root), place, refusal);
      return url;
    });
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

async function readBytes(url: URL, name: string, fetchBytes: FetchBytes): Promise<Uint8Array> {
  try {
    if (url.protocol !== 'file:') return await fetchBytes(url);
    // `end` is inclusive: one byte past the limit shows that a file is too large without reading it all.
    return await buffer(createReadStream(fileURLToPath(url), { end: maxDocumentBytes }));
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    const reason = message.replaceAll(/https?:\/\/\S+/g, 'the URL').replace(/^E[A-Z]+: ([^,]+),.*/s, '$1');
    throw new DocumentError(name, '', `can't be read (${reason})`);
  }
}
