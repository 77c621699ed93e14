import type { MergedTypeResolver } from '@graphql-tools/delegate';
import { createMergedTypeResolver, stitchSchemas, ValidationLevel } from '@graphql-tools/stitch';
import type { Executor } from '@graphql-tools/utils';
import {
  assertValidSchema,
  getNullableType,
  GraphQLList,
  GraphQLNonNull,
  isListType,
  isNonNullType,
  type GraphQLOutputType,
  type GraphQLSchema,
} from 'graphql';
import { abandoned } from './budget.js';
import { repairErrorPaths } from './error-paths.js';
import { nodeTypes, type Member } from './member.js';
import { nodeResolvers, type Subschema } from './node.js';
import type { Context, Step } from './run.js';

/** The id has an alias of its own, since a client may skip `id` or give that name to another field. */
const KEY = '_meldgate_id';

const lookUp = createMergedTypeResolver<Context>({
  fieldName: 'node',
  args: (object: Record<string, unknown>) => ({ id: object[KEY] }),
});

// Preparing a look-up is costly, so the budget is checked ahead of that.
const resolve: MergedTypeResolver<Context> = (object, context, ...rest): unknown =>
  context.run.budget.isSpent ? abandoned() : lookUp?.(object, context, ...rest);

const BY_NODE_ID = { selectionSet: `{ ${KEY}: id }`, resolve };

/** One schema over all members. Throws if it would be invalid. */
export function stitch(members: readonly Member[]): GraphQLSchema {
  const subschemas = members.map(toSubschema);
  const schema = stitchSchemas({
    subschemas,
    resolvers: { Query: nodeResolvers(subschemas) },
    typeMergingOptions: {
      // Clashes are found beforehand; the library would print its own to the console.
      validationSettings: { validationLevel: ValidationLevel.Off },
      typeDescriptionsMerger: (candidates) =>
        candidates.find(({ type }) => type.description)?.type.description,
      // A root field's config holds its resolver, so the first service that has the field answers it.
      fieldConfigMerger: (candidates) =>
        candidates
          .map(({ fieldConfig }) => fieldConfig)
          .reduce((first, next) => ({
            ...first,
            description: first.description ?? next.description,
            type: looserOf(first.type, next.type),
          })),
    },
  });
  assertValidSchema(schema);
  repairErrorPaths(schema);
  return schema;
}

function toSubschema(member: Member): Subschema {
  const { service, schema } = member;
  const executor = (request: Step): unknown => request.context?.run.step(member, request);
  return {
    name: service.name,
    schema,
    executor: executor as Executor,
    merge: Object.fromEntries(nodeTypes(schema).map(({ name }) => [name, BY_NODE_ID])),
  };
}

/** Of two types that differ in `!` alone, the one that allows null wherever either does. */
function looserOf(one: GraphQLOutputType, other: GraphQLOutputType): GraphQLOutputType {
  const [bare, otherBare] = [getNullableType(one), getNullableType(other)];
  const type =
    isListType(bare) && isListType(otherBare)
      ? new GraphQLList(looserOf(bare.ofType, otherBare.ofType))
      : bare;
  return isNonNullType(one) && isNonNullType(other) ? new GraphQLNonNull(type) : type;
}
