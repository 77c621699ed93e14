import { unescape } from 'node:querystring';
import { placeholdersIn } from '../config/placeholders.js';
import type { RouteSettings } from '../config/schema/route.js';
import { originsIn, type CompositePart } from '../engine/plan/composite.js';
import { outlineComposites, spell, type PartOutline } from '../engine/plan/part-outline.js';
import type { FederatedOperation } from '../model/operations.js';
import type { FederatedSchema } from '../model/schema.js';
import { withoutParameterNames } from '../openapi/operations.js';
import { lookupIn, type Lookup } from '../openapi/resolve.js';
import type { OpenApiDocument, Parameter, PathItem, Schema } from '../openapi/types.js';
import { GATEWAY_PROBLEM, REPORT_HEADERS } from './controls.js';
import { narrowSchema } from './narrow.js';

interface DescribedPart extends PartOutline {
  /** Its operation's answer, with every relation and property. */
  readonly whole: Schema | undefined;
}

/**
 * Gives a function that adds the route's composites to the merged document. It must get the finished components,
 * which the parts' types are cut from. `schemaOf` gives the answer of a read as the gateway sends it.
 */
export function describeComposites(
  route: RouteSettings,
  schema: FederatedSchema,
  schemaOf: (operation: FederatedOperation) => Schema,
): (document: OpenApiDocument) => OpenApiDocument {
  const composites = outlineComposites(route, schema).map(({ composite, outlines }) => ({
    written: composite.path,
    parts: outlines.map((it) => ({ ...it, whole: it.operation && schemaOf(it.operation) })),
  }));
  return (document) => {
    const paths = { ...document.paths };
    for (const { written, parts } of composites) {
      // OpenAPI allows one spelling of a template, and a service's other methods may share the composite's.
      const pattern = withoutParameterNames(written);
      const path = Object.keys(paths).find((it) => withoutParameterNames(it) === pattern) ?? written;
      paths[path] = { ...paths[path], ...describeComposite(path, written, parts, lookupIn(document)) };
    }
    return { ...document, paths };
  };
}

function propertyFor({ part, operation, selection, whole }: DescribedPart, lookup: Lookup): Schema {
  if (!operation || !whole) return { description: 'No document describes this part.' };
  const schema = selection ? narrowSchema(whole, selection, lookup) : whole;
  const orNull = { anyOf: [schema, { type: 'null' }] };
  if (!part.isRequired) return { ...orNull, description: 'Null if this part failed.' };
  const mayBeEmpty = operation.declarations.some((it) => it.operation.responses?.[204]);
  return mayBeEmpty ? { ...orNull, description: 'Null if the service sent no content.' } : schema;
}

/** The schema of a composite's path parameter, taken from the parameter that it fills in a part's path. */
function pathSchemaOf(name: string, parts: readonly DescribedPart[]): Schema | undefined {
  const schemas = parts.map(({ part, operation }) => {
    const declared = operation?.path.split('/') ?? [];
    const isSame = (segment: string, at: number): boolean =>
      placeholdersIn(segment).join() === `path.${name}` &&
      withoutParameterNames(segment) === withoutParameterNames(declared[at] ?? '');
    const [own = ''] = placeholdersIn(declared[spell(part.path).split('/').findIndex(isSame)] ?? '');
    return operation?.declarations[0]?.parameterShapes.get(own)?.schema;
  });
  return schemas.find(Boolean);
}

/** Whether some part hands this query parameter to a service's parameter that takes a list. */
function isRepeatable(name: string, parts: readonly DescribedPart[]): boolean {
  return parts.some(({ part, operation }) =>
    part.query.some((parameter) => {
      const [own = '', value] = spell(parameter).split('=');
      const shape = operation?.declarations[0]?.parameterShapes.get(unescape(own));
      return value === `{query.${name}}` && shape?.isList;
    }),
  );
}

/** `path` is `written`, the composite's path in the config, with the document's names for its parameters. */
function describeComposite(
  path: string,
  written: string,
  described: readonly DescribedPart[],
  lookup: Lookup,
): PathItem {
  const parts = described.map(({ part }) => part);
  const queryNames = (templates: CompositePart['query']): string[] =>
    templates.flatMap(originsIn).flatMap(({ from, name }) => (from === 'query' ? name : []));
  const inQuery = new Set(parts.flatMap((part) => queryNames([part.path, ...part.query])));
  const needed = new Set(parts.flatMap((part) => (part.isRequired ? queryNames([part.path]) : [])));
  const names = parts.map(({ name }) => name);
  const text = { type: 'string' };
  const parameters: Parameter[] = [
    ...placeholdersIn(path).map((name, at): Parameter => ({
      name,
      in: 'path',
      required: true,
      schema: pathSchemaOf(placeholdersIn(written)[at] ?? '', described) ?? text,
    })),
    ...[...inQuery].map((name): Parameter => ({
      name,
      in: 'query',
      required: needed.has(name),
      schema: isRepeatable(name, described) ? { anyOf: [{ type: 'array', items: text }, text] } : text,
    })),
    {
      name: inQuery.has('fields') ? 'aggregator_fields' : 'fields',
      in: 'query',
      description: `The properties to keep, with commas between and dots to go deeper. Others are left out, also required ones. At the top: ${names.join(', ')}.`,
      schema: text,
    },
  ];
  const schema = {
    type: 'object',
    properties: Object.fromEntries(described.map((it) => [it.part.name, propertyFor(it, lookup)])),
    required: names,
  };
  return {
    get: {
      summary: `One answer from ${names.join(', ')}`,
      tags: ['Composites'],
      parameters,
      responses: {
        200: {
          description: 'Each part under its name',
          headers: REPORT_HEADERS,
          content: { 'application/json': { schema } },
        },
        default: GATEWAY_PROBLEM,
      },
    },
  };
}
