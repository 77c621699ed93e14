import { Defect } from './document-error.js';
import { isExtension, isFields, mapValues } from './fields.js';
import { childPointer } from './pointer.js';
import { methods, type Fields } from './types.js';

/** The component sections and what each holds, ordered so that a section refers mostly to earlier ones. */
export const sectionKinds = {
  schemas: 'schema',
  examples: 'example',
  securitySchemes: 'securityScheme',
  headers: 'header',
  links: 'link',
  parameters: 'parameter',
  requestBodies: 'requestBody',
  responses: 'response',
  callbacks: 'callback',
} as const;
export type Section = keyof typeof sectionKinds;
export const sections = Object.keys(sectionKinds) as Section[];

type ObjectKind =
  | (typeof sectionKinds)[Section]
  | ('document' | 'components' | 'paths' | 'pathItem' | 'operation' | 'responses' | 'mediaType' | 'encoding');
/** What a place in a document holds: an object, a list of them (`[]`) or a map of them by name (`{}`). */
export type Kind = ObjectKind | `${ObjectKind}[]` | `${ObjectKind}{}`;

function all(kind: Kind, fields: readonly string[]): Record<string, Kind> {
  return Object.fromEntries(fields.map((field) => [field, kind]));
}

/** Schema keywords that hold a schema, or else true or false. */
export const switches = [
  'additionalProperties',
  'additionalItems',
  'unevaluatedProperties',
  'unevaluatedItems',
];
const typed: Record<string, Kind> = { schema: 'schema', content: 'mediaType{}', examples: 'example{}' };

// Only these fields are entered, so examples, defaults and extensions are never mistaken for structure.
// The table covers Swagger 2.0 and OpenAPI 3.2 too.
const children: Partial<Record<Kind, Record<string, Kind>>> = {
  document: {
    paths: 'paths',
    webhooks: 'pathItem{}',
    'x-webhooks': 'pathItem{}',
    components: 'components',
    definitions: 'schema{}',
    parameters: 'parameter{}',
    responses: 'response{}',
    securityDefinitions: 'securityScheme{}',
  },
  components: mapValues(sectionKinds, (kind): Kind => `${kind}{}`),
  pathItem: {
    ...all('operation', [...methods, 'query']),
    additionalOperations: 'operation{}',
    parameters: 'parameter[]',
  },
  operation: {
    parameters: 'parameter[]',
    requestBody: 'requestBody',
    responses: 'responses',
    callbacks: 'callback{}',
  },
  parameter: { ...typed, items: 'schema' },
  header: { ...typed, items: 'schema' },
  requestBody: { content: 'mediaType{}' },
  response: { schema: 'schema', content: 'mediaType{}', headers: 'header{}', links: 'link{}' },
  mediaType: {
    ...all('schema', ['schema', 'itemSchema', 'x-oai-itemSchema']),
    examples: 'example{}',
    encoding: 'encoding{}',
  },
  encoding: { headers: 'header{}' },
  schema: {
    ...all('schema', [...switches, 'items', 'contains', 'propertyNames', 'contentSchema']),
    ...all('schema', ['not', 'if', 'then', 'else']),
    ...all('schema[]', ['allOf', 'anyOf', 'oneOf', 'prefixItems']),
    ...all('schema{}', ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions']),
  },
};
const extensibleMaps: Partial<Record<Kind, Kind>> = {
  paths: 'pathItem',
  callback: 'pathItem',
  responses: 'response',
};

// Every pass over a document asks about each of its fields, so the answers are kept in maps.
const fieldKinds = new Map(
  Object.entries(children).map(([kind, fields]) => [kind, new Map(Object.entries(fields))]),
);
const entryKinds = new Map<Kind, Kind>(
  [...fieldKinds.values()]
    .flatMap((fields) => [...fields.values()])
    .filter((kind) => kind.endsWith('{}'))
    .map((kind) => [kind, kind.slice(0, -2) as Kind]),
);

/** What a field holds, or `undefined` if it is not part of the structure. */
export function childKind(parent: Kind, key: string, value: unknown): Kind | undefined {
  const fields = fieldKinds.get(parent);
  if (!fields) return entryKinds.get(parent) ?? (isExtension(key) ? undefined : extensibleMaps[parent]);
  const kind = fields.get(key);
  if (kind !== 'schema' || parent !== 'schema') return kind;
  if (key === 'items' && Array.isArray(value)) return 'schema[]';
  return typeof value !== 'object' && switches.includes(key) ? undefined : kind;
}

type VisitChild = (value: unknown, kind: Kind, pointer: string) => unknown;

/** Copies one level, putting what `visit` returns in place of each child; `undefined` removes it. */
export function mapChildren(value: unknown, kind: Kind, pointer: string, visit: VisitChild): unknown {
  if (kind.endsWith('[]')) {
    if (!Array.isArray(value)) throw new Defect(pointer, 'expected a list');
    const itemKind = kind.slice(0, -2) as Kind;
    return value
      .map((item, index) => (item === null ? undefined : visit(item, itemKind, childPointer(pointer, index))))
      .filter((item) => item !== undefined);
  }
  if (kind === 'schema' && typeof value === 'boolean') return value ? {} : { not: {} };
  if (!isFields(value)) throw new Defect(pointer, 'expected an object');
  const isReference = typeof value.$ref === 'string';
  return mapValues(value, (child, key) => {
    const nested = isReference && key === '$ref' ? undefined : childKind(kind, key, child);
    if (!nested || child === undefined) return child;
    // An empty YAML key: a field that is left out, or a named entry about which nothing is said.
    if (child === null && kind in children) return undefined;
    return visit(child ?? {}, nested, childPointer(pointer, key));
  });
}

export type Visitor = (node: Fields, kind: Kind, pointer: string) => Fields | undefined;

/**
 * Copies `value` from the leaves up, putting what `visit` returns in place of each object. `visit` may change
 * the object that it gets. Inner parts that come out as they were are shared with `value`, which spares a
 * large document most of its memory.
 */
export function transform<T>(value: T, kind: Kind, visit: Visitor): T {
  const rebuild: VisitChild = (current, currentKind, pointer) => {
    const copy = mapChildren(current, currentKind, pointer, step);
    return isFields(copy) && !currentKind.endsWith('{}') ? visit(copy, currentKind, pointer) : copy;
  };
  const step: VisitChild = (current, currentKind, pointer) => {
    const result = rebuild(current, currentKind, pointer);
    return currentKind !== 'components' && haveSameEntries(result, current) ? current : result;
  };
  return rebuild(value, kind, '#') as T;
}

function haveSameEntries(one: unknown, other: unknown): boolean {
  if (Array.isArray(one) && Array.isArray(other)) {
    return one.length === other.length && one.every((item, at) => item === other[at]);
  }
  if (!isFields(one) || !isFields(other)) return false;
  const [keys, otherKeys] = [Object.keys(one), Object.keys(other)];
  return (
    keys.length === otherKeys.length &&
    keys.every((key, at) => key === otherKeys[at] && one[key] === other[key])
  );
}
