import { group } from '../fields.js';
import { keysOf } from '../pointer.js';
import { closure, componentRef, componentsIn } from '../references.js';
import { referencedName } from '../resolve.js';
import type { OpenApiDocument, Schema } from '../types.js';
import { transform } from '../walk.js';

/**
 * Without a mapping, a discriminator's values are the names of the schemas. Those names may
 * change in the merge and the values on the wire won't, so the mapping is written out first.
 */
export function spellOutDiscriminators(document: OpenApiDocument): OpenApiDocument {
  const heirs = group(
    componentsIn(document, 'schemas').flatMap(([ref, schema]: [string, Schema]) =>
      refsOf(schema.allOf).map((parent): [string, string] => [parent, ref]),
    ),
  );
  const descendants = (pointer: string): string[] => {
    const [, section, name = '', ...deeper] = keysOf(pointer);
    if (section !== 'schemas' || deeper.length > 0) return [];
    const heirsOf = (ref: string): string[] => heirs.get(ref) ?? [];
    return [...closure(heirsOf(componentRef('schemas', name)), heirsOf)];
  };
  return transform(document, 'document', (node: Schema, kind, pointer) => {
    if (kind !== 'schema' || !node.discriminator) return node;
    const { mapping = {} } = node.discriminator;
    const choices = node.oneOf ?? node.anyOf;
    const implied = (choices ? refsOf(choices) : descendants(pointer))
      .filter((ref) => !Object.values(mapping).includes(ref))
      .map((ref): [string, string] => [referencedName(ref), ref]);
    if (implied.length === 0) return node;
    const complete = { ...Object.fromEntries(implied), ...mapping };
    return { ...node, discriminator: { ...node.discriminator, mapping: complete } };
  });
}

function refsOf(schemas: Schema[] = []): string[] {
  return schemas.flatMap((schema) => schema.$ref ?? []);
}
