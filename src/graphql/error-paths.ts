import {
  defaultFieldResolver,
  GraphQLError,
  isIntrospectionType,
  isObjectType,
  responsePathAsArray,
  type GraphQLResolveInfo,
  type GraphQLSchema,
} from 'graphql';

/** Stitching leaves list positions out of the path of an error from a look-up. This puts them back. */
export function repairErrorPaths(schema: GraphQLSchema): void {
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
