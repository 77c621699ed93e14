import { fieldsOf, listOf, own } from '../fields.js';
import { componentRef, mapDiscriminator, mapExtensionReferences } from '../references.js';
import { lookupIn, resolve } from '../resolve.js';
import type { Fields, ServiceDocument, Warn } from '../types.js';
import { transform } from '../walk.js';

const standIns: Record<string, Fields> = {
  response: { description: '' },
  requestBody: { content: {} },
  header: { schema: {} },
};

/**
 * Takes out references that no document can satisfy. That is a warning and not an error, since the
 * service that defines the target may just be down.
 */
export function dropDanglingReferences(services: ServiceDocument[], warn: Warn): ServiceDocument[] {
  const documents = services.map(({ document }) => document);
  return services.map(({ identifier, document }) => {
    const lookup = lookupIn(document, ...documents);
    const isSound = ($ref: string): boolean => {
      if (resolve({ $ref }, lookup)) return true;
      warn(`${identifier}: no document defines ${$ref}`);
      return false;
    };
    const sound = transform(document, 'document', (node, kind) => {
      if (kind === 'operation' || kind === 'document') {
        // These stay: without them the operation would look open.
        const schemes = listOf(node.security).flatMap((requirement) => Object.keys(fieldsOf(requirement)));
        for (const scheme of schemes) isSound(componentRef('securitySchemes', scheme));
      }
      mapExtensionReferences(node, kind, (target) => (isSound(target) ? target : undefined));
      const isDangling = typeof node.$ref === 'string' && !isSound(node.$ref);
      if (kind !== 'schema') return isDangling ? structuredClone(own(standIns, kind)) : node;
      if (isDangling) delete node.$ref;
      return mapDiscriminator(node, (target) => (isSound(target) ? target : undefined));
    });
    return { identifier, document: sound };
  });
}
