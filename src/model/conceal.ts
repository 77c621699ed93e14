import { isFields, mapValues, pick, withoutUndefined } from '../openapi/fields.js';
import { operationsIn } from '../openapi/operations.js';
import { createPlaceReader, placesBelow, responseSchemas, type Place } from '../openapi/places.js';
import { reachableFrom, referencesIn } from '../openapi/references.js';
import { lookupIn, resolve, type Lookup } from '../openapi/resolve.js';
import type { Fields, MergedApi, OpenApiDocument, Operation, Parameter, Schema } from '../openapi/types.js';
import { mapChildren, type Kind } from '../openapi/walk.js';
import { mentions } from './field-mentions.js';
import { collectionOf, covers, type PrivateField } from './private-fields.js';

/** The API as if these fields did not exist, so that no document, relation or error message names them. */
export function conceal(api: MergedApi, fields: readonly PrivateField[]): MergedApi {
  if (fields.length === 0) return api;
  const without = (document: OpenApiDocument): OpenApiDocument =>
    new Concealer(document, lookupIn(document, api.document), fields).run();
  const services = new Map([...api.services].map(([identifier, view]) => [identifier, without(view)]));
  return { ...api, document: without(api.document), services };
}

/** Whether the path is one of the thing's, or lies below one, as `/passengers/count` does. */
export function isAtOrBelow({ collections }: PrivateField, path: string): boolean {
  const own = `${collectionOf(path)}/`;
  return [...collections].some((it) => own === `${it}/` || (it !== '' && own.startsWith(`${it}/`)));
}

/** Whether a response with this root may hold the field. */
export function isHeld(field: PrivateField, root: Place): boolean {
  if (field.schemas.size === 0) return false;
  return [...placesBelow([root])].some(
    (place) => place.properties.has(field.property) && covers(field, place),
  );
}

const SAMPLES = ['example', 'examples', 'default', 'value', 'x-example', 'x-examples'];

class Concealer {
  readonly #document: OpenApiDocument;
  readonly #lookup: Lookup;
  readonly #fields: readonly PrivateField[];
  readonly #names: readonly string[];
  /** For each operation, the fields that a parameter of it could filter or sort by. */
  readonly #near = new Map<unknown, { path: string; names: string[] }>();
  /** The same for the components that only describe such parameters, such as LoopBack's `Passenger.Filter`. */
  readonly #filters = new Map<unknown, string[]>();

  constructor(document: OpenApiDocument, lookup: Lookup, fields: readonly PrivateField[]) {
    this.#document = document;
    this.#lookup = lookup;
    this.#fields = fields;
    this.#names = fields.map(({ property }) => property);
    const read = createPlaceReader(lookup);
    const results = new Set<Schema>();
    for (const { path, operation } of operationsIn(document)) {
      const schemas = responseSchemas(operation, Object.keys(operation.responses ?? {}), lookup);
      for (const schema of schemas) results.add(schema);
      const refs = [...reachableFrom(referencesIn(operation.parameters ?? [], 'parameter[]'), lookup)];
      const text = JSON.stringify([operation.parameters, refs.map(lookup)]);
      const root = read(schemas);
      const isOthers = (it: PrivateField): boolean => root.properties.has(it.property) && !covers(it, root);
      const names = fields
        .filter((it) => mentions(text, it.property) && !isOthers(it))
        .filter((it) => isAtOrBelow(it, path) || isHeld(it, root))
        .map(({ property }) => property);
      if (names.length > 0) this.#near.set(operation, { path, names });
      for (const component of refs.map(lookup))
        this.#filters.set(component, [...(this.#filters.get(component) ?? []), ...names]);
    }
    for (const ref of reachableFrom(referencesIn([...results], 'schema[]'), lookup))
      this.#filters.delete(lookup(ref));
  }

  run(): OpenApiDocument {
    const document = this.#visit(this.#document, 'document', []) as OpenApiDocument;
    const paths = pick(document.paths, (path) => Object.keys(document.paths[path] ?? {}).length > 0);
    return { ...document, paths };
  }

  /** `filtered` are the fields to take out of any schema here, because it describes a parameter. */
  #visit(value: unknown, kind: Kind, filtered: readonly string[]): unknown {
    if (!isFields(value) || kind.endsWith('{}'))
      return mapChildren(value, kind, '', (child, childKind) => this.#visit(child, childKind, filtered));
    const near = this.#near.get(value);
    const names = [...filtered, ...(this.#filters.get(value) ?? [])];
    let node: Fields | undefined = value;
    if (near) node = this.#withoutParameters(value, near.path, near.names);
    if (kind === 'schema') node = this.#withoutProperties(value, names);
    if (!node || (kind === 'parameter' && names.includes(String(value.name)))) return undefined;
    const copy = mapChildren(node, kind, '', (child, childKind) =>
      this.#visit(child, childKind, near && childKind === 'parameter[]' ? near.names : names),
    ) as Fields;
    if (kind === 'responses' || kind === 'paths') return copy;
    for (const key of SAMPLES) if (key in copy) copy[key] = withoutKeys(copy[key], this.#names);
    // The gateway's own `fields` parameter lists the properties, and a contract keeps that text.
    if (kind === 'parameter' && typeof copy.description === 'string')
      for (const name of names)
        copy.description = String(copy.description)
          .replaceAll(`\`${name}\`, `, '')
          .replaceAll(`, \`${name}\``, '');
    return copy;
  }

  /** An operation that looks the thing up by the field goes altogether. */
  #withoutParameters(operation: Operation, path: string, names: readonly string[]): Operation | undefined {
    const isMention = (text: string): boolean => names.some((name) => mentions(text, name));
    if (path.match(/\{[^{}]*\}/g)?.some(isMention)) return undefined;
    const parameters = operation.parameters?.filter((written) => {
      const parameter = resolve<Parameter>(written, this.#lookup);
      return parameter?.in !== 'query' || !isMention(parameter.name);
    });
    return withoutUndefined({ ...operation, parameters });
  }

  #withoutProperties(schema: Schema, filtered: readonly string[]): Schema {
    const own = this.#fields.filter(({ schemas }) => schemas.size === 0 || schemas.has(schema));
    let result = schema;
    for (const { property } of own) result = this.#without(result, property, []);
    for (const name of filtered) {
      const isKept = (value: unknown): boolean => typeof value !== 'string' || !mentions(value, name);
      result = { ...withoutOwn(result, name), ...(result.enum && { enum: result.enum.filter(isKept) }) };
    }
    return result;
  }

  /** Removes a property. A base schema that has it is inlined first, so that other schemas with that base keep it. */
  #without(schema: Schema, name: string, above: readonly Schema[]): Schema {
    if (above.includes(schema)) return schema;
    const inner = (part: Schema): Schema => this.#without(part, name, [...above, schema]);
    const result = withoutOwn(schema, name);
    if (schema.allOf) result.allOf = schema.allOf.map(inner);
    const base = schema.$ref === undefined ? undefined : this.#lookup(schema.$ref);
    const isConcealed = this.#fields.some((it) => it.property === name && base && it.schemas.has(base));
    if (!base || isConcealed || !createPlaceReader(this.#lookup)([base]).properties.has(name)) return result;
    const { $ref: _ref, ...rest } = result;
    return { ...rest, allOf: [...(rest.allOf ?? []), inner(base)] };
  }
}

function withoutOwn(schema: Schema, name: string): Schema {
  const { properties, required } = schema;
  return withoutUndefined({
    ...schema,
    properties: properties && pick(properties, (key) => key !== name),
    required: required?.filter((key) => key !== name),
  });
}

function withoutKeys(value: unknown, names: readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => withoutKeys(item, names));
  if (!isFields(value)) return value;
  return mapValues(value, (inner, key) => (names.includes(key) ? undefined : withoutKeys(inner, names)));
}
