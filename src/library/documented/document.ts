import type { Fields, Parameter, PathItem } from '../../openapi/types.js';
import type { DataSchema, OperationSpec } from './operation.js';
import { isDescribed, SchemaWriter } from './schemas.js';

export interface ServiceInfo {
  title?: string;
  version?: string;
  /** OpenAPI security schemes, by the names that operations use in `security`. They are not enforced. */
  securitySchemes?: Readonly<Record<string, Fields & { type: string }>>;
}

export function writeDocument(
  { title = 'Service', version = '1.0.0', securitySchemes = {} }: ServiceInfo,
  specs: readonly OperationSpec[],
  schemas: SchemaWriter,
): Fields {
  const paths: Record<string, PathItem> = {};
  for (const spec of specs) {
    const label = `${spec.method} ${spec.path}`;
    const method = spec.method.toLowerCase();
    const item = (paths[spec.path] ??= {});
    if (item[method]) throw new TypeError(`${label} is defined twice.`);
    for (const name of (spec.security ?? []).flatMap((requirement) => Object.keys(requirement))) {
      if (!Object.hasOwn(securitySchemes, name))
        throw new TypeError(`${label}: ${name} is not in securitySchemes.`);
    }
    item[method] = writeOperation(spec, schemas);
  }
  const components = { schemas: Object.fromEntries(schemas.named), securitySchemes };
  // As if it had been fetched: no undefined values, and nothing shared with the application's objects.
  return JSON.parse(
    JSON.stringify({ openapi: '3.1.0', info: { title, version }, paths, components }),
  ) as Fields;
}

function writeOperation(spec: OperationSpec, schemas: SchemaWriter): Fields {
  const { method: _method, path: _path, params, query, headers, body, responses, ...asWritten } = spec;
  const contentOf = (schema?: DataSchema): Fields | undefined =>
    schema && { 'application/json': { schema: schemas.write(schema) } };
  return {
    ...asWritten,
    parameters: [
      ...writeParameters('path', params, schemas),
      ...writeParameters('query', query, schemas),
      ...writeParameters('header', headers, schemas),
    ],
    requestBody: body && { required: true, content: contentOf(body) },
    responses: Object.fromEntries(
      Object.entries(responses).map(([status, { description, schema }]) => [
        status,
        { description, content: contentOf(schema) },
      ]),
    ),
  };
}

export function writeParameters(
  place: Parameter['in'],
  group: DataSchema | undefined,
  schemas: SchemaWriter,
): Parameter[] {
  if (!group || !isDescribed(group)) return [];
  const { properties, required = [] } = schemas.writeInPlace(group);
  if (!properties)
    throw new TypeError(`The schema of ${place} parameters must be an object with properties.`);
  return Object.entries(properties).map(([name, schema]) => ({
    name,
    in: place,
    description: schema.description,
    required: place === 'path' || required.includes(name),
    schema,
  }));
}
