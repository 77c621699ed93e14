import { contestedSchemas } from '../align/request-schemas.js';
import { combineRecords, fieldsOf, firstWins, group, mapValues, unlessEmpty } from '../fields.js';
import { componentRef, componentsIn, referencesIn, schemasReaching } from '../references.js';
import type { Components, OpenApiDocument, Schema, ServiceDocument } from '../types.js';
import { sections, transform } from '../walk.js';
import { SchemaUnion } from './unite.js';

/** All services' components. By now, those that share a name are equal, or are schemas that can be united. */
export function combineComponents(documents: OpenApiDocument[]): Components {
  const all = documents.map(({ components }) => components);
  const combined = combineRecords(all, (values, key) =>
    sections.some((section) => section === key) ? unlessEmpty(firstWins(values.map(fieldsOf))) : values[0],
  );
  if (!combined.schemas) return combined;
  const united = unitedSchemas(documents);
  return {
    ...combined,
    schemas: mapValues(fieldsOf(combined.schemas), (_, name) => united(componentRef('schemas', name))),
  };
}

/** Unites on demand, since one schema's union may need that of its `allOf` parent. */
function unitedSchemas(documents: OpenApiDocument[]): (ref: string) => Schema | undefined {
  const definitions = group(documents.flatMap((document) => componentsIn(document, 'schemas')));
  const united = new Map<string, Schema>();
  const lookup = (ref: string): Schema | undefined => {
    const schemas = definitions.get(ref);
    if (schemas && !united.has(ref)) {
      // A recursive schema looks itself up while it is being united, and gets this placeholder.
      united.set(ref, {});
      united.set(ref, new SchemaUnion(lookup, 'separate').of(schemas));
    }
    return united.get(ref);
  };
  return lookup;
}

/** A united schema accepts more, so a value may now fit two choices of a `oneOf` that leads to it. */
export function relaxChoices(document: OpenApiDocument, services: ServiceDocument[]): OpenApiDocument {
  const contested = contestedSchemas(services);
  if (contested.size === 0) return document;
  const widened = schemasReaching(contested.keys(), document);
  return transform(document, 'document', (node: Schema, kind) => {
    if (kind !== 'schema' || !node.oneOf) return node;
    const { oneOf, ...rest } = node;
    if (!referencesIn(oneOf, 'schema[]').some((ref) => widened.has(ref))) return node;
    return rest.anyOf
      ? { ...rest, allOf: [...(rest.allOf ?? []), { anyOf: oneOf }] }
      : { ...rest, anyOf: oneOf };
  });
}
