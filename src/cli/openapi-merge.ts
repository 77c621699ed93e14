import { parse } from 'node:path';
import { isWebLocation, loadDocument } from '../openapi/load.js';
import { mergeDocuments } from '../openapi/merge.js';
import { claimName } from '../openapi/names.js';
import type { DocumentSource } from '../openapi/types.js';
import { createWebClient } from '../upstream/web-client.js';
import { writeDocument } from './write-document.js';

/** `meldgate openapi merge`. Each document is a file or a URL, with `name=` in front to name it. */
export async function mergeCommand(
  documents: string[],
  options: { output?: string; strict?: boolean },
): Promise<void> {
  const { document, warnings } = mergeDocuments(await loadAll(documents));
  for (const warning of warnings) process.stderr.write(`Warning: ${warning}\n`);
  if (options.strict && warnings.length > 0) {
    throw new Error(`Nothing was written: --strict allows no warnings, and there were ${warnings.length}`);
  }
  await writeDocument(document, options.output);
}

async function loadAll(documents: string[]): Promise<DocumentSource[]> {
  const given = documents.map((text) => {
    // A name holds no slash or colon, so the "=" of a URL's query is never taken for it.
    const [, name, location = text] = /^([^=/\\:]+)=(.+)$/s.exec(text) ?? [];
    return { name, location };
  });
  const taken = new Set(given.flatMap(({ name }) => name ?? []));
  const client = createWebClient();
  try {
    const sources: DocumentSource[] = [];
    for (const { name, location } of given) {
      const document = await loadDocument(location, (url) => client.getBytes(url));
      sources.push({ identifier: name ?? claimName(stemOf(location), taken), document });
    }
    return sources;
  } finally {
    await client.close();
  }
}

function stemOf(location: string): string {
  if (!isWebLocation(location)) return parse(location).name;
  const url = new URL(location);
  return parse(url.pathname).name || url.hostname;
}
