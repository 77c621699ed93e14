import { mergeDocuments } from '../openapi/merge.js';
import type { MergedApi, MergeOptions } from '../openapi/types.js';

/**
 * Merges parsed Swagger 2.0 and OpenAPI 3 documents into one of OpenAPI 3.1. Each goes by its key,
 * or in a list by `service1`, `service2` and so on. Throws an error that names an invalid one.
 */
export function mergeOpenApi(
  documents: Readonly<Record<string, unknown>> | readonly unknown[],
  options: MergeOptions = {},
): Pick<MergedApi, 'document' | 'warnings'> {
  if (typeof documents !== 'object' || documents === null) {
    throw new TypeError('mergeOpenApi takes a list of documents, or an object of them by name.');
  }
  const sources = Object.entries(documents).map(([key, document]: [string, unknown], index) => ({
    identifier: Array.isArray(documents) ? `service${index + 1}` : key,
    document,
  }));
  const { document, warnings } = mergeDocuments(sources, options);
  // A copy, so that the caller may change it without changing the inputs.
  return { document: structuredClone(document), warnings };
}
