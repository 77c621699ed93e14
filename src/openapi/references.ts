import { fieldsOf, group, isExtension, isFields, listOf, mapKeys, mapValues } from './fields.js';
import { fragmentOf, keysOf } from './pointer.js';
import { referencedName, type Lookup } from './resolve.js';
import type { Fields, OpenApiDocument } from './types.js';
import { childKind, sectionKinds, sections, transform, type Kind, type Section } from './walk.js';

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
  if (!isFields(schema.discriminator)) return schema;
  const discriminator = mapValues(schema.discriminator, (value, field) => {
    if (field === 'mapping' && isFields(value)) return mapValues(value, (target) => map(String(target)));
    return /^(x-oai-)?defaultMapping$/.test(field) && typeof value === 'string' ? map(value) : value;
  });
  return { ...schema, discriminator };
}

/** Whether a field is an extension in which a `$ref` is a reference. In an example it is only data. */
export function isReferringExtension(field: string): boolean {
  return isExtension(field) && !/^x-examples?$/.test(field);
}

/** Changes the references in the extensions of `node`, which must be a copy; `undefined` removes one. */
export function mapExtensionReferences(
  node: Fields,
  kind: Kind,
  map: (ref: string) => string | undefined,
): void {
  const within = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(within);
    if (!isFields(value)) return value;
    return mapValues(value, (child, key) =>
      key === '$ref' && typeof child === 'string' ? map(child) : within(child),
    );
  };
  for (const field in node) {
    if (isReferringExtension(field) && !childKind(kind, field, node[field]) && holdsReference(node[field])) {
      node[field] = within(node[field]);
    }
  }
}

export function holdsReference(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return typeof (value as Fields).$ref === 'string' || Object.values(value).some(holdsReference);
}

/** Maps every mention of a component: `$ref`, also in extensions, discriminator targets and security requirements. */
export function mapReferences<T>(value: T, kind: Kind, map: (ref: string) => string): T {
  const mapScheme = (name: string): string => referencedName(map(componentRef('securitySchemes', name)));
  return transform(value, kind, (node, nodeKind) => {
    if (typeof node.$ref === 'string') node.$ref = map(node.$ref);
    if ((nodeKind === 'operation' || nodeKind === 'document') && node.security) {
      node.security = listOf(node.security).map((requirement) => mapKeys(fieldsOf(requirement), mapScheme));
    }
    mapExtensionReferences(node, nodeKind, map);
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
