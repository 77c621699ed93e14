import {
  assertValidSchema,
  buildClientSchema,
  DirectiveLocation,
  getIntrospectionQuery,
  GraphQLSchema,
  isScalarType,
  isSpecifiedDirective,
  printSchema,
  type ExecutionResult,
  type GraphQLDirective,
  type IntrospectionQuery,
} from 'graphql';
import type { JsonCaller } from '../../call/json-caller.js';
import type { Service } from '../../call/service.js';
import type { ServiceSchema } from './member.js';
import { omit } from './omit.js';
import { readResult } from './result.js';
import { readSubgraph } from './subgraph.js';

// Older servers refuse the first, but the second would hide deprecated arguments that clients still send.
const QUERIES = [
  getIntrospectionQuery({ inputValueDeprecation: true, specifiedByUrl: true, directiveIsRepeatable: true }),
  getIntrospectionQuery(),
];
const SDL_QUERY = '{ _service { sdl } }';

/** These need a response in several parts, and the gateway sends one. */
const INCREMENTAL_DIRECTIVES = new Set(['defer', 'stream', 'live']);

const QUERY_LOCATIONS = new Set([
  DirectiveLocation.QUERY,
  DirectiveLocation.MUTATION,
  DirectiveLocation.FIELD,
  DirectiveLocation.FRAGMENT_DEFINITION,
  DirectiveLocation.FRAGMENT_SPREAD,
  DirectiveLocation.INLINE_FRAGMENT,
  DirectiveLocation.VARIABLE_DEFINITION,
]);

/** Asks a service for its schema, and gives the part that the gateway can serve. Throws if it gives none. */
export async function introspect(service: Service, caller: JsonCaller): Promise<ServiceSchema> {
  const ask = async (query: string): Promise<ExecutionResult> =>
    readResult(await caller.post(service, { query }, { isReadOnly: true, marksNumbers: true }));
  let schema: GraphQLSchema | undefined;
  let refusal: Error | undefined;
  for (const query of QUERIES) {
    const { data, errors } = await ask(query);
    refusal = errors?.[0];
    if (!data?.__schema) continue;
    schema = buildClientSchema(data as unknown as IntrospectionQuery);
    break;
  }
  if (schema && !schema.getQueryType()?.getFields()._service) {
    assertValidSchema(schema);
    return servablePart({ schema, text: printSchema(schema) });
  }
  // Only a subgraph's SDL has its directives, and it is given also where introspection is switched off.
  const { data, errors } = await ask(SDL_QUERY);
  const sdl = (data?._service as { sdl?: unknown } | null | undefined)?.sdl;
  if (typeof sdl === 'string') return servablePart(readSubgraph(sdl));
  throw new Error('the service does not tell its schema', { cause: refusal ?? errors?.[0] });
}

/** Leaves out subscriptions, uploads, and the directives that no client could use. */
function servablePart({ schema, ...rest }: ServiceSchema): ServiceSchema {
  const directives = schema.getDirectives().filter(isServable);
  const unservable = [
    ...(schema.getSubscriptionType() ? ['Subscription'] : []),
    ...(isScalarType(schema.getType('Upload')) ? ['Upload'] : []),
  ];
  return { ...rest, schema: omit(new GraphQLSchema({ ...schema.toConfig(), directives }), unservable) };
}

function isServable(directive: GraphQLDirective): boolean {
  if (INCREMENTAL_DIRECTIVES.has(directive.name)) return false;
  return isSpecifiedDirective(directive) || directive.locations.some((it) => QUERY_LOCATIONS.has(it));
}
