import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { loadDocument } from '../../src/openapi/load.js';
import { mergeDocuments } from '../../src/openapi/merge.js';
import { operationsIn } from '../../src/openapi/operations.js';
import { documentToJson } from '../../src/openapi/serialise.js';
import { standaloneDocument } from '../../src/openapi/standalone.js';
import { describeWith, locate } from '../support/needs.js';
import { answerSchema, folderWith, noNetwork } from './support/documents.js';
import { acceptorOf, problemsIn } from './support/validate.js';

async function mergeFilesIn(folder: string, files: string[]) {
  const sources = files.map(async (file) => ({
    identifier: join(parse(file).dir, parse(file).name),
    document: await loadDocument(join(folder, file), noNetwork),
  }));
  return mergeDocuments(await Promise.all(sources));
}

describe('the examples of @readme/oas-examples', () => {
  const folder = dirname(createRequire(import.meta.url).resolve('@readme/oas-examples/package.json'));
  const filesIn = (below: string) =>
    readdirSync(join(folder, below))
      .filter((name) => /\.(json|yaml)$/.test(name))
      .map((name) => join(below, name));
  const versions = ['2.0', '3.0', '3.1'];

  it.each(versions.flatMap((version) => filesIn(`${version}/json`)))(
    '%s merges into a valid document',
    async (file) => {
      const { document } = await mergeFilesIn(folder, [file]);
      expect(await problemsIn(document)).toEqual([]);
    },
  );

  it.each(versions)('of version %s merge into one valid document, from YAML', async (version) => {
    const files = filesIn(`${version}/yaml`);
    expect(files.length).toBeGreaterThan(5);
    expect(await problemsIn((await mergeFilesIn(folder, files)).document)).toEqual([]);
  });
});

describeWith(['env:GITHUB_OPENAPI'], "GitHub's REST description", () => {
  it('loads whole, and without a warning', { timeout: 180_000 }, async () => {
    const file = locate('env:GITHUB_OPENAPI') ?? '';
    const { document, warnings } = await mergeFilesIn(dirname(file), [basename(file)]);
    const written = JSON.parse(readFileSync(file, 'utf8'));
    expect(warnings).toEqual([]);
    expect(operationsIn(document)).toHaveLength(operationsIn(written).length);
    expect(Object.keys(document.components.schemas!)).toEqual(Object.keys(written.components.schemas));
    expect(Object.keys(document['x-webhooks']!)).toEqual(Object.keys(written['x-webhooks']));
  });
});

// The folder only adds to the documents above, so it is not missed where it is absent.
describe.runIf(locate('corpus'))('the documents in OPENAPI_CORPUS', () => {
  const corpus = locate('corpus') ?? '';
  const filesIn = (folder: string) =>
    (corpus ? readdirSync(join(corpus, folder), { recursive: true, encoding: 'utf8' }) : [])
      .filter((name) => name.endsWith('.yaml'))
      .map((name) => join(folder, name))
      .toSorted();
  const documents = [
    ...['oai', 'edgex', 'large'].flatMap(filesIn),
    'multi-file/petstore-separate/spec/swagger.yaml',
  ];
  const cases: [string, string[]][] = [
    ...documents.map((file): [string, string[]] => [file, [file]]),
    ...['oai/v2.0', 'oai/v3.0', 'oai/v3.1', 'oai', 'edgex'].map((folder): [string, string[]] => [
      folder,
      filesIn(folder),
    ]),
  ];

  const mergeFiles = (files: string[]) => mergeFilesIn(corpus, files);

  it.each(cases)('%s merges into a valid document', async (_name, files) => {
    expect(await problemsIn((await mergeFiles(files)).document)).toEqual([]);
  });

  it('gives each EdgeX service a valid document of its own', async () => {
    const api = await mergeFiles(filesIn('edgex'));
    expect(api.services.size).toBe(6);
    for (const identifier of api.services.keys()) {
      expect(await problemsIn(standaloneDocument(api, identifier)!)).toEqual([]);
    }
  });

  it('gives types that compile', { timeout: 180_000 }, async () => {
    const merged: Record<string, string> = {};
    for (const [name, files] of cases) {
      merged[`${name.replaceAll('/', '-')}.json`] = documentToJson((await mergeFiles(files)).document);
    }
    const cwd = folderWith(merged);
    const run = (script: string, args: string[]) => {
      const path = fileURLToPath(new URL(script, import.meta.url));
      const { status, stdout, stderr } = spawnSync(process.execPath, [path, ...args], {
        cwd,
        encoding: 'utf8',
      });
      return { status, output: stdout + stderr };
    };
    const names = Object.keys(merged);
    expect(run('./support/generate-types.js', names)).toEqual({ status: 0, output: '' });
    const sources = names.map((name) => `${name}.ts`);
    expect(run('../../node_modules/typescript/bin/tsc', ['--noEmit', '--strict', ...sources])).toEqual({
      status: 0,
      output: '',
    });
  });

  it('warns of two services that share a path but not its entity, and describes their merged answer', async () => {
    const { document, warnings } = await mergeFiles(filesIn('edgex'));
    expect(warnings).toContain(
      'edgex/core-command and edgex/core-metadata share GET /api/v3/device/name/{name}: ' +
        'they answer with DeviceCoreCommandResponse and DeviceResponse, which are merged',
    );
    const accepts = acceptorOf(document, answerSchema(document, '/api/v3/device/name/{name}'));
    const command = { statusCode: 200, deviceCoreCommand: { deviceName: 'fan' } };
    const metadata = { statusCode: 200, device: { name: 'fan' } };
    expect([command, metadata, { ...command, ...metadata }].map(accepts)).toEqual([true, true, true]);
    expect([{ device: 1 }, { deviceCoreCommand: 1 }].map(accepts)).toEqual([false, false]);
  });
});
