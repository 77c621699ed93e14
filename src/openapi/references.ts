import { fieldsOf, group, isFields, listOf, mapKeys, mapValues } from './fields.js';
import { fragmentOf, keysOf } from './pointer.js';
import { referencedName, type Lookup } from './resolve.js';
import type { Fields, OpenApiDocument } from './types.js';
import { sectionKinds, sections, transform, type Kind, type Section } from './walk.js';

export function componentRef(section: Section, name: string): string {
  return fragmentOf(['components', section, name]);
}

export function sectionOf(ref: string): Section {
  return keysOf(ref)[1] as Section;
}

/** A section's components as `[$ref, component]`. */
export function componentsIn(document: OpenApiDocument, section: Section): [string, Fields][] {
  const components: Record<string, Fields> = document.components[section] ?? {};
  return Object.entries(components).map(([name, component]) => [componentRef(section, name), component]);
}

/** Maps the targets of a schema's discriminator; `undefined` removes one. */
export function mapDiscriminator(schema: Fields, map: (target: string) => string | undefined): Fields {
  const { discriminator } = schema;
  if (!isFields(discriminator) || !isFields(discriminator.mapping)) return schema;
  const mapping = mapValues(discriminator.mapping, (target) => map(String(target)));
  return { ...schema, discriminator: { ...discriminator, mapping } };
}

/** Maps every mention of a component: `$ref`, discriminator targets and security requirements. */
export function mapReferences<T>(value: T, kind: Kind, map: (ref: string) => string): T {
  const mapScheme = (name: string): string => referencedName(map(componentRef('securitySchemes', name)));
  return transform(value, kind, (node, nodeKind) => {
    if (typeof node.$ref === 'string') node.$ref = map(node.$ref);
    if ((nodeKind === 'operation' || nodeKind === 'document') && node.security) {
      node.security = listOf(node.security).map((requirement) => mapKeys(fieldsOf(requirement), mapScheme));
    }
    return nodeKind === 'schema' ? mapDiscriminator(node, map) : node;
  });
}

export function referencesIn(value: unknown, kind: Kind): string[] {
  const found = new Set<string>();
  mapReferences(value, kind, (ref) => {
    found.add(ref);
    return ref;
  });
  return [...found];
}

/** `start` and all that repeated steps of `next` lead to. */
export function closure(start: Iterable<string>, next: (ref: string) => string[]): Set<string> {
  const reached = new Set(start);
  for (const ref of reached) for (const other of next(ref)) reached.add(other);
  return reached;
}

/** `refs` and all that they lead to. */
export function reachableFrom(refs: Iterable<string>, lookup: Lookup): Set<string> {
  return closure(refs, (ref) => referencesIn(lookup(ref) ?? {}, sectionKinds[sectionOf(ref)]));
}

/** `refs` and all the schemas that lead to one of them. */
export function schemasReaching(refs: Iterable<string>, document: OpenApiDocument): Set<string> {
  const users = group(
    componentsIn(document, 'schemas').flatMap(([ref, schema]) =>
      referencesIn(schema, 'schema').map((used): [string, string] => [used, ref]),
    ),
  );
  return closure(refs, (ref) => users.get(ref) ?? []);
}

/** Renames components along with every mention of them. `rename` maps a `$ref` to a `$ref`. */
export function renameComponents(
  document: OpenApiDocument,
  rename: (ref: string) => string,
): OpenApiDocument {
  const renamed = mapReferences(document, 'document', rename);
  const components: Fields = renamed.components;
  for (const section of sections.filter((candidate) => components[candidate])) {
    components[section] = mapKeys(fieldsOf(components[section]), (name) =>
      referencedName(rename(componentRef(section, name))),
    );
  }
  return renamed;
}
