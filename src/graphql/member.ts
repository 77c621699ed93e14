import { getNamedType, isInterfaceType, type GraphQLObjectType, type GraphQLSchema } from 'graphql';
import type { Service } from '../upstream/service.js';

/** A service, with its share of the schema. */
export interface Member {
  readonly service: Service;
  readonly schema: GraphQLSchema;
}

/** The types that a service can look up through Relay's `node(id:)`. */
export function nodeTypes(schema: GraphQLSchema): readonly GraphQLObjectType[] {
  const field = schema.getQueryType()?.getFields().node;
  const type = getNamedType(field?.type);
  const takesId = field?.args.some(({ name }) => name === 'id');
  return takesId && isInterfaceType(type) && type.name === 'Node' && 'id' in type.getFields()
    ? schema.getPossibleTypes(type)
    : [];
}
