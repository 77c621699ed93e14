import type { MergedTypeResolver } from '@graphql-tools/delegate';
import { createMergedTypeResolver, stitchSchemas, ValidationLevel } from '@graphql-tools/stitch';
import type { Executor } from '@graphql-tools/utils';
import {
  assertValidSchema,
  defaultFieldResolver,
  getNullableType,
  GraphQLError,
  GraphQLList,
  GraphQLNonNull,
  isIntrospectionType,
  isListType,
  isNonNullType,
  isObjectType,
  responsePathAsArray,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
} from 'graphql';
import { abandoned } from './budget.js';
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

/** Stitching leaves list positions out of the path of an error from a look-up. This puts them back. */
function repairErrorPaths(schema: GraphQLSchema): void {
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type) || isIntrospectionType(type)) continue;
    for (const field of Object.values(type.getFields())) {
      const { resolve = defaultFieldResolver } = field;
      field.resolve = (source, args, context, info) => repair(resolve(source, args, context, info), info);
    }
  }
}

function repair(value: unknown, info: GraphQLResolveInfo): unknown {
  if (value instanceof Promise) {
    const repairLater = (settled: unknown): unknown => repair(settled, info);
    return value.then(repairLater, repairLater);
  }
  if (Array.isArray(value)) return value.map((item) => repair(item, info));
  if (!(value instanceof GraphQLError) || !value.path) return value;
  const here = responsePathAsArray(info.path);
  const keyPositions = value.path.flatMap((step, index) => (typeof step === 'string' ? index : []));
  const fieldAt = keyPositions[here.filter((step) => typeof step === 'string').length - 1];
  // What follows this field is the service's own account of where, further down, the error arose.
  const below = fieldAt === undefined ? [] : value.path.slice(fieldAt + 1);
  return new GraphQLError(value.message, { path: [...here, ...below], extensions: value.extensions });
}
