import type { Fields } from '../types.js';
import { sectionKinds, sections, type Kind } from '../walk.js';

/** A document that names no version is taken for OpenAPI 3, unless it has Swagger's own fields. */
export function isSwagger(document: Fields): boolean {
  if ('openapi' in document) return false;
  return ['swagger', 'definitions', 'basePath'].some((field) => field in document);
}

export const swaggerSections = {
  definitions: 'schemas',
  parameters: 'parameters',
  responses: 'responses',
  securityDefinitions: 'securitySchemes',
} as const;

/** The keys under which a document keeps its named objects, by their kind. */
export function homesIn(document: Fields): Map<Kind, string[]> {
  if (!isSwagger(document)) {
    return new Map(sections.map((section) => [sectionKinds[section], ['components', section]]));
  }
  return new Map(Object.entries(swaggerSections).map(([key, section]) => [sectionKinds[section], [key]]));
}
