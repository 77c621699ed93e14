import { Defect } from './document-error.js';
import { isExtension, isFields, mapValues, own } from './fields.js';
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

/** What a field holds, or `undefined` if it is not part of the structure. */
export function childKind(parent: Kind, key: string, value: unknown): Kind | undefined {
  if (parent.endsWith('{}')) return parent.slice(0, -2) as Kind;
  if (parent in extensibleMaps) return isExtension(key) ? undefined : extensibleMaps[parent];
  if (parent === 'schema' && key === 'items' && Array.isArray(value)) return 'schema[]';
  if (parent === 'schema' && switches.includes(key) && typeof value !== 'object') return undefined;
  return own(children[parent], key);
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

/** Copies `value` from the leaves up, putting what `visit` returns in place of each object. */
export function transform<T>(value: T, kind: Kind, visit: Visitor): T {
  const step: VisitChild = (current, currentKind, pointer) => {
    const copy = mapChildren(current, currentKind, pointer, step);
    return isFields(copy) && !currentKind.endsWith('{}') ? visit(copy, currentKind, pointer) : copy;
  };
  return step(value, kind, '#') as T;
}
