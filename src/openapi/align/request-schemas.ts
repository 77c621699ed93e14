import { pick } from '../fields.js';
import { claimServiceName, listed } from '../names.js';
import { componentRef, mapReferences, reachableFrom, referencesIn, schemasReaching } from '../references.js';
import { lookupIn, referencedName } from '../resolve.js';
import { distinctShapes } from '../shape.js';
import type { Fields, OpenApiDocument, Schema, ServiceDocument, Warn } from '../types.js';
import { transform, type Kind } from '../walk.js';
import { definitionsIn, namesIn } from './components.js';

/** The schemas that services define in different ways, each with the services that define it. */
export function contestedSchemas(services: ServiceDocument[]): Map<string, string[]> {
  return new Map(
    [...definitionsIn(services, 'schemas')]
      .filter(
        ([, definitions]) =>
          distinctShapes(
            definitions.map(({ schema }) => schema),
            'schema',
          ).length > 1,
      )
      .map(([ref, definitions]) => [ref, definitions.map(({ identifier }) => identifier)]),
  );
}

/**
 * Uniting schemas is right for answers, but a service still accepts only what it declared. So its
 * requests get their own copy of each schema that would change, and its answers keep the shared name.
 */
export function separateRequestSchemas(services: ServiceDocument[], warn: Warn): ServiceDocument[] {
  const contested = contestedSchemas(services);
  if (contested.size === 0) return services;
  const taken = namesIn(services, 'schemas');
  const borrowed = services.flatMap(({ document }) => {
    const lookup = lookupIn(document);
    return referencesIn(document, 'document').filter((ref) => !lookup(ref));
  });
  return services.map(({ identifier, document }) => {
    const lookup = lookupIn(document);
    const changing = schemasReaching([...contested.keys()].filter(lookup), document);
    const copies = new Map<string, string>();
    for (const ref of reachableFrom(requestReferences(document), lookup)) {
      if (!changing.has(ref)) continue;
      const name = claimServiceName(identifier, referencedName(ref), taken);
      copies.set(ref, componentRef('schemas', name));
      const owners = contested.get(ref);
      if (!owners) continue;
      warn(
        `${listed(owners)} differ on schemas/${referencedName(ref)}; requests to ${identifier} keep their own as ${name}`,
      );
    }
    return { identifier, document: copies.size > 0 ? withCopies(document, copies, borrowed) : document };
  });
}

function mapRequests(document: OpenApiDocument, map: (node: Fields, kind: Kind) => Fields): OpenApiDocument {
  return transform(document, 'document', (node, kind) =>
    kind === 'requestBody' || kind === 'parameter' ? map(node, kind) : node,
  );
}

function requestReferences(document: OpenApiDocument): string[] {
  const refs: string[] = [];
  mapRequests(document, (node, kind) => {
    refs.push(...referencesIn(node, kind));
    return node;
  });
  return refs;
}

function withCopies(
  original: OpenApiDocument,
  copies: Map<string, string>,
  borrowed: string[],
): OpenApiDocument {
  const toCopy = (ref: string): string => copies.get(ref) ?? ref;
  const document = mapRequests(original, (node, kind) => mapReferences(node, kind, toCopy));
  const lookup = lookupIn(document);
  const schemas = document.components.schemas ?? {};
  const withSchemas = (kept: Record<string, Schema>): OpenApiDocument => ({
    ...document,
    components: { ...document.components, schemas: kept },
  });
  const isCopied = (name: string): boolean => copies.has(componentRef('schemas', name));
  // An original that only requests used has nothing to add to the shared schema.
  const others = withSchemas(pick(schemas, (name) => !isCopied(name)));
  const used = reachableFrom([...referencesIn(others, 'document'), ...borrowed], lookup);
  const copied = [...copies].map(([ref, copy]): [string, Schema] => [
    referencedName(copy),
    mapReferences(lookup(ref) ?? {}, 'schema', toCopy),
  ]);
  return withSchemas({
    ...pick(schemas, (name) => !isCopied(name) || used.has(componentRef('schemas', name))),
    ...Object.fromEntries(copied),
  });
}
