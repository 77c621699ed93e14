import {
  assertValidSchema,
  buildClientSchema,
  getIntrospectionQuery,
  type GraphQLSchema,
  type IntrospectionQuery,
} from 'graphql';
import type { JsonCaller } from '../upstream/json-caller.js';
import type { Service } from '../upstream/service.js';
import { readResult } from './result.js';

// Older servers refuse the first, but the second would hide deprecated arguments that clients still send.
const QUERIES = [
  getIntrospectionQuery({ inputValueDeprecation: true, specifiedByUrl: true, directiveIsRepeatable: true }),
  getIntrospectionQuery(),
];

/** Answers go out whole, so these are not offered. */
const INCREMENTAL_DIRECTIVES = new Set(['defer', 'stream']);

/** Asks a service for its schema. Throws unless it gives a valid one. */
export async function introspect(service: Service, caller: JsonCaller): Promise<GraphQLSchema> {
  let refusal: Error | undefined;
  for (const query of QUERIES) {
    const { data, errors } = readResult(await caller.post(service, { query }));
    if (data?.__schema) return schemaFrom(data as unknown as IntrospectionQuery);
    refusal = errors?.[0];
  }
  throw new Error('the service does not tell its schema', { cause: refusal });
}

function schemaFrom({ __schema: described }: IntrospectionQuery): GraphQLSchema {
  const directives = described.directives.filter(({ name }) => !INCREMENTAL_DIRECTIVES.has(name));
  const schema = buildClientSchema({ __schema: { ...described, directives } });
  assertValidSchema(schema);
  return schema;
}
