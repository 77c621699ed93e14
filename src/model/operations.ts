import { isDeepStrictEqual } from 'node:util';
import { isJsonMediaType } from '../openapi/media-type.js';
import { operationLabel, operationsIn, parametersOf, successStatuses } from '../openapi/operations.js';
import { componentRef } from '../openapi/references.js';
import { lookupIn, resolve, type Lookup } from '../openapi/resolve.js';
import type {
  Fields,
  MediaType,
  MergedApi,
  Operation,
  Parameter,
  Response,
  Schema,
} from '../openapi/types.js';
import { fold } from '../openapi/words.js';
import { createShapeReader, hasId, propertyNamed, rowsProperty, type Shape } from './shapes.js';

/** The request headers and cookies that an operation declares. */
export interface DeclaredInputs {
  /** In lower case. */
  readonly headers: readonly string[];
  readonly cookies: readonly string[];
}

/** One service's declaration of an operation. */
export interface Declaration {
  readonly endpoint: string;
  readonly operation: Operation;
  readonly parameters: readonly Parameter[];
  readonly answers: 'json' | 'other' | 'unstated';
  readonly schema: Schema | undefined;
  /** What the service itself says of its answer. A schema that it only borrows has no properties here. */
  readonly shape: Shape;
  /** Of the parameters in the path and the query, by name. */
  readonly parameterShapes: ReadonlyMap<string, Shape>;
  /** The OpenAPI links of its successes, each with its name. */
  readonly links: readonly [string, Fields][];
  /** The headers and cookies that it asks for, as parameters or as API keys. */
  readonly inputs: DeclaredInputs | undefined;
}

export interface FederatedOperation {
  /** In upper case. */
  readonly method: string;
  readonly path: string;
  /** In config order. */
  readonly declarations: readonly Declaration[];
  /** The merged answer. */
  readonly shape: Shape;
}

/** The property that holds the rows of a read's page. Of several lists, it is the one that is named as the path. */
export function rowsPropertyOf({
  path,
  shape,
}: Pick<FederatedOperation, 'path' | 'shape'>): string | undefined {
  if (shape.isList || hasId(shape)) return undefined;
  const named = propertyNamed(
    shape,
    fold(
      path
        .replace(/(?:\.json|\/)$/, '')
        .split('/')
        .at(-1) ?? '',
    ),
  );
  return rowsProperty(shape) ?? (shape.properties.get(named ?? '')?.isList ? named : undefined);
}

export function rowsOfRead(read: FederatedOperation): Shape | undefined {
  return read.shape.isList ? read.shape : read.shape.properties.get(rowsPropertyOf(read) ?? '');
}

export function isRead(method: string): boolean {
  return method === 'GET' || method === 'HEAD';
}

/** The query parameters that mean `include` or `fields` to the gateway. The first that is given wins. */
export function selectorNames(
  operation: FederatedOperation | undefined,
  name: 'include' | 'fields',
): string[] {
  const isTaken = operation?.declarations.some(({ parameters }) =>
    parameters.some((parameter) => parameter.in === 'query' && parameter.name === name),
  );
  return isTaken ? [`aggregator_${name}`] : [`aggregator_${name}`, name];
}

/** The API's operations by label, such as `GET /users/{id}`. */
export function readOperations({ document, services }: MergedApi): Map<string, FederatedOperation> {
  const mergedLookup = lookupIn(document);
  const readMerged = createShapeReader(mergedLookup);
  const views = [...services].map(([endpoint, view]) => ({
    endpoint,
    view,
    lookup: lookupIn(view, document),
    read: createShapeReader(lookupIn(view)),
  }));
  return new Map(
    operationsIn(document).map(({ method, path, operation: merged }) => {
      const label = operationLabel({ method, path });
      const schemas: Schema[] = [];
      const declarations = views.flatMap(({ endpoint, view, lookup, read }): Declaration[] => {
        const operation = view.paths[path]?.[method];
        if (!operation) return [];
        const content = successContent(operation, lookup);
        const schema = jsonSchemaIn(content);
        if (schema) schemas.push(schema);
        const parameters = parametersOf(operation, lookup);
        const inUrl = parameters.filter((it) => it.in === 'path' || it.in === 'query');
        return [
          {
            endpoint,
            operation,
            parameters,
            answers: schema ? 'json' : content.length > 0 ? 'other' : 'unstated',
            schema,
            shape: read(schema ?? {}, label),
            parameterShapes: new Map(inUrl.map((it) => [it.name, read(schemaOf(it), label)])),
            links: successesOf(operation, lookup).flatMap(({ links = {} }) =>
              Object.entries(links).map(([name, link]): [string, Fields] => [
                name,
                resolve<Fields>(link, lookup) ?? {},
              ]),
            ),
            inputs: inputsOf(operation, parameters, lookup),
          },
        ];
      });
      // The merged document may inline a `$ref` while uniting responses, and an entity is known only by that name.
      const isAgreed = schemas.every((schema) => isDeepStrictEqual(schema, schemas[0]));
      const schema = isAgreed ? schemas[0] : jsonSchemaIn(successContent(merged, mergedLookup));
      const federated = {
        method: method.toUpperCase(),
        path,
        declarations,
        shape: readMerged(schema ?? {}, label),
      };
      return [label, federated];
    }),
  );
}

function schemaOf({ schema, content }: Parameter): Schema {
  return schema ?? jsonSchemaIn(Object.entries((content ?? {}) as Record<string, MediaType>)) ?? {};
}

function successesOf({ responses = {} }: Operation, lookup: Lookup): Response[] {
  return successStatuses(responses).flatMap((status) => resolve<Response>(responses[status], lookup) ?? []);
}

function successContent(operation: Operation, lookup: Lookup): [string, MediaType][] {
  return successesOf(operation, lookup).flatMap(({ content = {} }) => Object.entries(content));
}

/** Request headers that are not passed on, since they could make a service send less than its whole JSON. */
const ABOUT_THE_BODY = /^(?:if-|range$|accept$|accept-encoding$|content-)/;

function inputsOf(
  { security }: Operation,
  parameters: Parameter[],
  lookup: Lookup,
): DeclaredInputs | undefined {
  const keys: Fields[] = (security ?? [])
    .flatMap((requirement) => Object.keys(requirement))
    .map((name): Fields => lookup(componentRef('securitySchemes', name)) ?? {})
    .filter(({ type }) => type === 'apiKey');
  const namesIn = (place: string): string[] =>
    [...parameters, ...keys].filter((it) => it.in === place).map(({ name }) => String(name));
  const headers = namesIn('header')
    .map((name) => name.toLowerCase())
    .filter((name) => !ABOUT_THE_BODY.test(name));
  const cookies = namesIn('cookie');
  return headers.length + cookies.length > 0 ? { headers, cookies } : undefined;
}

/** Whether it requires more than the parameters that a join can fill in. Headers may come from the config. */
export function needsMore({ parameters }: Declaration, ...given: string[]): boolean {
  return parameters.some(
    (it) => it.required && it.in !== 'header' && it.in !== 'cookie' && !given.includes(it.name),
  );
}

function jsonSchemaIn(content: [string, MediaType][]): Schema | undefined {
  const json = content.find(([type, { schema }]) => isJsonMediaType(type) && schema?.format !== 'binary');
  return json && (json[1].schema ?? {});
}
