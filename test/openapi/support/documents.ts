import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { mergeDocuments } from '../../../src/openapi/merge.js';
import type { MergedApi, OpenApiDocument, Response, Schema } from '../../../src/openapi/types.js';
import { problemsIn } from './validate.js';

export const text = { type: 'string' };
export const integer = { type: 'integer' };

export const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });
export const object = (properties: object, rest: object = {}) => ({ type: 'object', properties, ...rest });
export const json = (schema: object) => ({ content: { 'application/json': { schema } } });
export const answering = (schema: object, rest: object = {}) => ({
  responses: { 200: json(schema) },
  ...rest,
});
export const withSchemas = (schemas: object, paths: object = {}) => ({ paths, components: { schemas } });

export function merge(documents: Record<string, unknown>): MergedApi {
  return mergeDocuments(
    Object.entries(documents).map(([identifier, document]) => ({ identifier, document })),
  );
}

/** Merges documents given by identifier, and checks that the result is valid. */
export async function mergeValid(documents: Record<string, unknown>): Promise<MergedApi> {
  const api = merge(documents);
  expect(await problemsIn(api.document)).toEqual([]);
  return api;
}

export function answerSchema(document: OpenApiDocument, path: string): Schema {
  const response = document.paths[path]?.get?.responses?.['200'] as Response;
  return response.content?.['application/json']?.schema as Schema;
}

/** A folder with these files that lasts for one test. */
export function folderWith(files: Record<string, string | Uint8Array>): string {
  const folder = mkdtempSync(join(tmpdir(), 'meldgate-openapi-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function noNetwork(): Promise<Uint8Array> {
  return Promise.reject(new Error('this test fetches nothing'));
}
