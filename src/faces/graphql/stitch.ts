import { isPrototypePollutingKey, type MergedTypeResolver } from '@graphql-tools/delegate';
import { createMergedTypeResolver, stitchSchemas, ValidationLevel } from '@graphql-tools/stitch';
import { pruneSchema, type Executor } from '@graphql-tools/utils';
import {
  assertValidSchema,
  defaultFieldResolver,
  getNamedType,
  getNullableType,
  GraphQLError,
  GraphQLList,
  GraphQLNonNull,
  isCompositeType,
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
import { internalsOf, isStandIn, withEntities } from './entities.js';
import { passes, refusalFor, skipRefused, type Guards } from './guards.js';
import { stricterOf } from './inputs.js';
import { putOffIfLong, PutOffList } from './long-lists.js';
import { nodeTypes, RESERVED_PREFIX, type Member } from './member.js';
import { nodeResolvers, type Subschema } from './node.js';
import { omit } from './omit.js';
import type { Pacer } from './pacer.js';
import type { Context, Step } from './run.js';

/** The id has an alias of its own, since a client may skip `id` or give that name to another field. */
const KEY = `${RESERVED_PREFIX}id`;

const lookUp = createMergedTypeResolver<Context>({
  fieldName: 'node',
  args: (object: Record<string, unknown>) => ({ id: object[KEY] }),
});

// Preparing a look-up is costly, so the budget is checked ahead of that.
const resolve: MergedTypeResolver<Context> = (object, context, ...rest): unknown =>
  context.run.budget.isSpent ? abandoned() : lookUp?.(object, context, ...rest);

/** What a refusal is charged, in characters. No service's response pays for it, and a list repeats it. */
const REFUSAL_SIZE = 500;

type Arguments = Record<string, unknown>;

const BY_NODE_ID = { selectionSet: `{ ${KEY}: id }`, resolve };

/** One schema over all members, without the hidden coordinates. Throws if it would be invalid. */
export function stitch(members: readonly Member[], hidden: Iterable<string>, guards: Guards): GraphQLSchema {
  const subschemas = members.map((member) => toSubschemas(member, guards));
  const whole = stitchSchemas({
    subschemas: subschemas.flat(),
    resolvers: { Query: nodeResolvers(subschemas.flatMap(([main]) => main ?? [])) },
    typeMergingOptions: {
      // Clashes are found beforehand; the library would print its own to the console.
      validationSettings: { validationLevel: ValidationLevel.Off },
      typeDescriptionsMerger: (candidates) =>
        candidates.find(({ type }) => type.description)?.type.description,
      // A root field's config holds its resolver, so the first service that has the field answers it.
      fieldConfigMerger: (candidates) =>
        candidates
          .filter(({ subschema }) => !isStandIn(subschema))
          .map(({ fieldConfig }) => fieldConfig)
          .reduce((first, next) => ({
            ...first,
            description: first.description ?? next.description,
            type: looserOf(first.type, next.type),
            args: Object.fromEntries(
              Object.entries(first.args ?? {}).map(([name, arg]) => [
                name,
                stricterOf(arg, next.args?.[name]),
              ]),
            ),
          })),
      inputFieldConfigMerger: (candidates) =>
        candidates.map(({ inputFieldConfig }) => inputFieldConfig).reduceRight(stricterOf),
    },
  });
  const internals = members.flatMap(({ subgraph }) => (subgraph ? internalsOf(subgraph) : []));
  const schema = pruneSchema(omit(whole, [...hidden, ...internals]), {
    skipUnimplementedInterfacesPruning: true,
  });
  assertValidSchema(schema);
  wrapResolvers(schema, guards);
  return schema;
}

/** The first is the one that answers the member's root fields. */
function toSubschemas(member: Member, guards: Guards): Subschema[] {
  const { service, schema, subgraph } = member;
  const executor = async (request: Step): Promise<unknown> => {
    const { run } = request.context as Context;
    const document = skipRefused(request.document, schema, guards, run.user);
    const result = await run.step(member, { ...request, document });
    // A root field's list is met before any resolver sees it. A look-up's result is not under this name.
    const { info } = request;
    if (info && !info.path.prev && isListOfObjects(info.returnType))
      putOffIfLong(result.data?.[info.fieldName], run.pacer);
    return result;
  };
  const subschema: Subschema = {
    name: service.name,
    schema,
    executor: executor as Executor,
    merge: Object.fromEntries(nodeTypes(schema).map(({ name }) => [name, BY_NODE_ID])),
  };
  return subgraph ? withEntities(subschema, subgraph) : [subschema];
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

function wrapResolvers(schema: GraphQLSchema, guards: Guards): void {
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type) || isIntrospectionType(type)) continue;
    const isRoot = type === schema.getQueryType() || type === schema.getMutationType();
    for (const field of Object.values(type.getFields())) {
      const { resolve = defaultFieldResolver } = field;
      const own = guards.get(`${type.name}.${field.name}`);
      const hasRows = !isRoot && isListOfObjects(field.type);
      field.resolve = (source, args: Arguments, context: Context, info) => {
        const { user, budget, pacer } = context.run;
        if (own && !passes(user, own))
          return budget.spendOnCopy(REFUSAL_SIZE) ? refusalFor(user) : abandoned();
        if (!isRoot) checkNotDropped(source as object, String(info.path.key));
        if (hasRows) putOffIfLong((source as Arguments)[info.path.key], pacer);
        return repair(
          resolve(source, isRoot ? withoutDefaults(args, info) : args, context, info),
          info,
          pacer,
        );
      };
    }
  }
}

function isListOfObjects(type: GraphQLOutputType): boolean {
  return isListType(getNullableType(type)) && isCompositeType(getNamedType(type));
}

/** Stitching drops a joined field that is called `constructor`, `prototype` or `__proto__`. */
function checkNotDropped(source: object, key: string): void {
  if (isPrototypePollutingKey(key) && !Object.hasOwn(source, key))
    throw new GraphQLError(`A joined field can't be called ${key}. Give it another name with an alias.`);
}

/** The service fills in its own defaults. The gateway's copy of a long number among them is rounded. */
function withoutDefaults(args: Arguments, { fieldNodes }: GraphQLResolveInfo): Arguments {
  const given = new Set(fieldNodes[0]?.arguments?.map(({ name }) => name.value));
  return Object.fromEntries(Object.entries(args).filter(([name]) => given.has(name)));
}

/** Stitching leaves list positions out of the path of an error from a look-up. This puts them back. */
function repair(value: unknown, info: GraphQLResolveInfo, pacer: Pacer): unknown {
  if (typeof value !== 'object') return value;
  if (value instanceof PutOffList)
    return pacer.spread(value.items, (item) => repair(value.map(item), info, pacer));
  if (value instanceof Promise) {
    const repairLater = (settled: unknown): unknown => repair(settled, info, pacer);
    return value.then(repairLater, repairLater);
  }
  if (Array.isArray(value)) return value.map((item) => repair(item, info, pacer));
  if (!(value instanceof GraphQLError) || !value.path) return value;
  const here = responsePathAsArray(info.path);
  const keyPositions = value.path.flatMap((step, index) => (typeof step === 'string' ? index : []));
  const fieldAt = keyPositions[here.filter((step) => typeof step === 'string').length - 1];
  // What follows this field is the service's own account of where, further down, the error arose.
  const below = fieldAt === undefined ? [] : value.path.slice(fieldAt + 1);
  return new GraphQLError(value.message, { path: [...here, ...below], extensions: value.extensions });
}
