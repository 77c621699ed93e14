import { pick } from '../../openapi/fields.js';
import { claimName } from '../../openapi/names.js';
import {
  componentRef,
  mapReferences,
  reachableFrom,
  referencesIn,
  schemasReaching,
} from '../../openapi/references.js';
import { lookupIn, referencedName } from '../../openapi/resolve.js';
import { haveSameShape, typesOf } from '../../openapi/shape.js';
import type { OpenApiDocument, Schema } from '../../openapi/types.js';
import { transform } from '../../openapi/walk.js';

const DEMANDS = /^(required|dependentRequired|minProperties|maxProperties)$/;
const CLOSERS = /^(additional|unevaluated)Properties$/;

/**
 * Makes a schema true of what the gateway does to answers. Stubs, `fields` and failed calls take
 * properties away, after which a value may fit several choices; joins and merging add properties.
 */
export function relaxSchema(schema: Schema): Schema {
  return transform(schema, 'schema', (node: Schema) => {
    const isScalar = typesOf(node).length > 0 && !/object|array/.test(typesOf(node).join());
    const isUntrue = (keyword: string): boolean =>
      DEMANDS.test(keyword) ||
      (CLOSERS.test(keyword) && node[keyword] === false) ||
      // Below these, a demand that is dropped would forbid more and not less.
      (/^(not|if|then|else)$/.test(keyword) && !isScalar);
    const { oneOf, ...rest } = pick(node, (keyword) => !isUntrue(keyword)) as Schema;
    if (!oneOf) return rest;
    return rest.anyOf
      ? { ...rest, allOf: [...(rest.allOf ?? []), { anyOf: oneOf }] }
      : { ...rest, anyOf: oneOf };
  });
}

/** Relaxes the components that `answers` lead to. Requests keep strict copies, named `<Name>Input`. */
export function relaxComponents(document: OpenApiDocument, answers: Schema[]): OpenApiDocument {
  const lookup = lookupIn(document);
  const relaxed = new Map(
    [...reachableFrom(referencesIn(answers, 'schema[]'), lookup)]
      .map((ref): [string, Schema] => [ref, relaxSchema(lookup(ref) ?? {})])
      .filter(([ref, schema]) => !haveSameShape(schema, lookup(ref), 'schema')),
  );
  if (relaxed.size === 0) return document;
  const affected = schemasReaching(relaxed.keys(), document);
  const taken = new Set(Object.keys(document.components.schemas ?? {}));
  const copies = new Map<string, string>();
  const toCopy = (ref: string): string => {
    if (!affected.has(ref)) return ref;
    const name = copies.get(ref) ?? claimName(`${referencedName(ref)}Input`, taken);
    copies.set(ref, name);
    return componentRef('schemas', name);
  };
  const result = transform(document, 'document', (node, kind) =>
    kind === 'requestBody' || kind === 'parameter' ? mapReferences(node, kind, toCopy) : node,
  );
  const changed = [...relaxed].map(([ref, schema]): [string, Schema] => [referencedName(ref), schema]);
  // Copying a schema may ask for further copies, which the loop then reaches too.
  for (const [ref, name] of copies) changed.push([name, mapReferences(lookup(ref) ?? {}, 'schema', toCopy)]);
  const schemas = { ...result.components.schemas, ...Object.fromEntries(changed) };
  return { ...result, components: { ...result.components, schemas } };
}
