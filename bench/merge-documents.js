import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join, parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const thisFile = fileURLToPath(import.meta.url);

/** Loads, merges and writes EdgeX's six documents with Docker Engine's, in a process of their own. */
export async function measureDocumentMerge() {
  const { stdout } = await promisify(execFile)(process.execPath, [thisFile]);
  return JSON.parse(stdout);
}

async function mergeHere() {
  const corpus = process.env.OPENAPI_CORPUS;
  if (!corpus) throw new Error('Set OPENAPI_CORPUS to the folder that holds edgex/ and large/');
  const { loadDocument } = await import('../dist/openapi/load.js');
  const { mergeDocuments } = await import('../dist/openapi/merge.js');
  const { documentToJson } = await import('../dist/openapi/serialise.js');
  const edgex = readdirSync(join(corpus, 'edgex')).filter((name) => name.endsWith('.yaml'));
  const sources = [];
  for (const file of [...edgex.map((name) => join('edgex', name)), join('large', 'docker-engine.yaml')]) {
    sources.push({ identifier: parse(file).name, document: await loadDocument(join(corpus, file)) });
  }
  documentToJson(mergeDocuments(sources).document);
  // The time includes Node's start-up, as it does for someone at the command line.
  return {
    seconds: Number(process.uptime().toFixed(2)),
    peakMB: Math.round(process.resourceUsage().maxRSS / 1024),
  };
}

if (process.argv[1] === thisFile) console.log(JSON.stringify(await mergeHere()));
