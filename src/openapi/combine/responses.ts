import { findTypeClash } from '../align/type-clash.js';
import {
  combineRecords,
  distinct,
  fieldsOf,
  firstWins,
  isExtension,
  pick,
  unlessEmpty,
  withoutUndefined,
} from '../fields.js';
import { isJsonMediaType } from '../media-type.js';
import { listed } from '../names.js';
import { successStatuses } from '../operations.js';
import { referencedName, resolve, type Lookup } from '../resolve.js';
import { distinctShapes } from '../shape.js';
import type { Fields, MediaType, Operation, Response, Schema, Warn } from '../types.js';
import { SchemaUnion } from './unite.js';

/** The responses of an operation that several services declare, whose answers the gateway merges. */
export function combineResponses(
  operations: Operation[],
  lookup: Lookup,
  warn: Warn,
): Operation['responses'] {
  const responses = combineRecords(
    operations.map((operation) => operation.responses),
    (declared, status) => {
      if (isExtension(status) || distinctShapes(declared, 'response').length === 1) return declared[0];
      const resolved = declared.flatMap((response) => resolve<Response>(response, lookup) ?? []);
      return combineResponse(resolved, lookup);
    },
  );
  const answers = operations.map((operation) => successSchemas(operation, lookup));
  const schemas = answers.flat();
  if (schemas.length === 0) return unlessEmpty(responses);
  warnOfMismatch(
    answers.flatMap((some) => some.slice(0, 1)),
    lookup,
    warn,
  );
  // Whichever success each service reports, the gateway answers 200 with one JSON value.
  const schema = new SchemaUnion(lookup, 'merged').of(schemas);
  const success = resolve<Response>(responses['200'], lookup) ?? { description: 'The merged answer' };
  const json = Object.entries(success.content ?? {}).filter(([mediaType]) => isJsonMediaType(mediaType));
  const content = {
    ...pick(success.content ?? {}, (mediaType) => !isJsonMediaType(mediaType)),
    ...Object.fromEntries(json.map(([mediaType, media]) => [mediaType, { ...media, schema }])),
    'application/json': { ...(success.content?.['application/json'] ?? json[0]?.[1]), schema },
  };
  return { ...responses, 200: { ...success, content } };
}

function successSchemas({ responses = {} }: Operation, lookup: Lookup): Schema[] {
  const schemas = successStatuses(responses)
    .flatMap((status) => Object.entries(resolve<Response>(responses[status], lookup)?.content ?? {}))
    .filter(([mediaType]) => isJsonMediaType(mediaType))
    .map(([, media]) => media.schema ?? {});
  return distinctShapes(schemas, 'schema');
}

function warnOfMismatch(schemas: Schema[], lookup: Lookup, warn: Warn): void {
  const entities = distinct(schemas.flatMap((schema) => schema.$ref ?? schema.items?.$ref ?? []));
  const clash = schemas
    .flatMap((one, index) => schemas.slice(index + 1).map((other) => [one, other] as const))
    .map(([one, other]) => findTypeClash({ schema: one, lookup }, { schema: other, lookup }, 'answer'))
    .find(Boolean);
  if (entities.length > 1) warn(`they answer with ${listed(entities.map(referencedName))}, which are merged`);
  else if (clash) warn(`${clash}; the later service wins`);
}

function combineResponse(responses: Response[], lookup: Lookup): Response {
  const headers = combineRecords(
    responses.map((response) => response.headers),
    (declared): Fields => {
      const isEverywhere =
        declared.length === responses.length && declared.every((header) => header.required);
      return isEverywhere ? declared[0] : pick(declared[0], (field) => field !== 'required');
    },
  );
  return withoutUndefined({
    ...firstWins(responses),
    description: responses.find((response) => response.description)?.description ?? '',
    headers: unlessEmpty(headers),
    content: unlessEmpty(
      combineContent(responses, (schemas) => new SchemaUnion(lookup, 'separate').of(schemas)),
    ),
    links: unlessEmpty(firstWins(responses.map((response) => response.links))),
  });
}

export function combineContent(
  holders: { content?: Record<string, MediaType> }[],
  combineSchemas: (schemas: Schema[]) => Schema,
): Record<string, MediaType> {
  return combineRecords(
    holders.map((holder) => holder.content),
    (media) => {
      const examples = unlessEmpty(firstWins(media.map((one) => fieldsOf(one.examples))));
      const combined = { ...firstWins(media), schema: combineSchemas(media.map((one) => one.schema ?? {})) };
      // OpenAPI allows `example` or `examples`, not both.
      return examples ? withoutUndefined({ ...combined, example: undefined, examples }) : combined;
    },
  );
}
