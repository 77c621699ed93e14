import { createHash } from 'node:crypto';
import type { MergedTypeEntryPoint, MergedTypeResolver, StitchingInfo } from '@graphql-tools/delegate';
import { createMergedTypeResolver } from '@graphql-tools/stitch';
import { MapperKind, mapSchema, memoize1, type Executor } from '@graphql-tools/utils';
import {
  buildSchema,
  GraphQLError,
  Kind,
  print,
  visit,
  type DocumentNode,
  type FieldNode,
  type GraphQLObjectType,
  type NameNode,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql';
import { abandoned, type Budget } from './budget.js';
import { RESERVED_PREFIX, type FieldSet, type Subgraph } from './member.js';
import type { Subschema } from './node.js';
import { omit } from './omit.js';
import type { Pacer } from './pacer.js';
import type { Context, Step } from './run.js';

/** What a field with `@requires` is called in its service's subschema, so that only a look-up asks for it. */
const REQUIRING = `${RESERVED_PREFIX}requiring_`;

type Row = Record<string, unknown>;

interface Wanted {
  readonly representation: Row;
  readonly text: string;
  readonly budget: Budget;
}

/** Gathers the objects that come up together, and asks `_entities` for each distinct one. */
function entityLoader({ scheduleBatch }: Pacer): MergedTypeResolver<Context> | undefined {
  return createMergedTypeResolver<Context>({
    fieldName: '_entities',
    argsFromKeys: (batch: readonly Wanted[]) => ({
      representations: [...new Map(batch.map((it) => [it.text, it.representation])).values()],
    }),
    valuesFromResults: shareOut,
    // A later mutation of the same request may change an object.
    dataLoaderOptions: { cache: false, batchScheduleFn: scheduleBatch },
  });
}

/** Stitching writes into what it is given, so an object that is wanted several times is copied. */
function shareOut(results: unknown, batch: readonly Wanted[]): unknown[] {
  const distinct = new Set(batch.map(({ text }) => text));
  if (!Array.isArray(results) || results.length !== distinct.size) {
    const message = 'The service did not give one entity for each key.';
    return batch.map(
      () => new GraphQLError(message, { extensions: { code: 'SERVICE_FAILED', status: 502 } }),
    );
  }
  const found = new Map([...distinct].map((text, index): [string, unknown] => [text, results[index]]));
  return batch.map(({ text, budget }) => {
    const entity = found.get(text);
    if (distinct.delete(text)) return entity;
    return !budget.isSpent && budget.spendOnCopy(JSON.stringify(entity).length) ? copy(entity) : null;
  });
}

function copy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copy);
  if (typeof value !== 'object' || value === null || value instanceof Error) return value;
  const copied: Record<PropertyKey, unknown> = Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, copy(item)]),
  );
  // Stitching notes under symbols which service an object came from.
  for (const symbol of Object.getOwnPropertySymbols(value)) copied[symbol] = Reflect.get(value, symbol);
  return copied;
}

function nameNode(value: string): NameNode {
  return { kind: Kind.NAME, value };
}

/** A client may skip a key field or give its name to another, so the gateway asks under an alias of its own. */
function withAlias(field: FieldNode): FieldNode {
  const text = print(field);
  const suffix =
    text === field.name.value ? text : createHash('sha256').update(text).digest('hex').slice(0, 8);
  return { ...field, alias: nameNode(RESERVED_PREFIX + suffix) };
}

/** By object, the fields that are null only because the service that has them did not know the object. */
const unfetched = new WeakMap<object, string[]>();

function noteUnfetched(object: object, { selections }: SelectionSetNode): null {
  const names = selections.flatMap((it) => (it.kind === Kind.FIELD ? (it.alias ?? it.name).value : []));
  unfetched.set(object, [...(unfetched.get(object) ?? []), ...names]);
  return null;
}

/** Stitching turns a look-up's error into plain nulls if it has these words. */
function reworded(entity: unknown): unknown {
  if (!(entity instanceof GraphQLError)) return entity;
  const message = entity.message.replaceAll(
    'Cannot return null for non-nullable',
    'The service has null for the non-nullable',
  );
  return new GraphQLError(message, { path: entity.path, extensions: entity.extensions });
}

/** Copies the selected fields of a fetched value. Throws the error that stands in place of one. */
function project(
  value: unknown,
  selections: readonly SelectionNode[] | undefined,
  isOptional = false,
): unknown {
  if (value instanceof Error) throw value;
  if (Array.isArray(value)) return value.map((item) => project(item, selections, isOptional));
  if (!selections || value === null) return value;
  const row = value as Row;
  const projected: Row = {};
  for (const selection of selections) {
    if (selection.kind === Kind.INLINE_FRAGMENT) {
      // The fields of a fragment are there only if the object is of its type.
      const fields = project(row, selection.selectionSet.selections, true);
      Object.assign(projected, { __typename: row.__typename }, fields);
    } else if (selection.kind === Kind.FIELD) {
      const name = selection.name.value;
      const key = selection.alias?.value ?? name;
      const item = unfetched.get(row)?.includes(key) ? undefined : row[key];
      if (item !== undefined) projected[name] = project(item, selection.selectionSet?.selections);
      else if (!isOptional)
        throw new GraphQLError(`The field ${name}, which a look-up needs, could not be fetched.`);
    }
  }
  return projected;
}

/** The way to look a type up by one key. With `owner`, it fetches fields that require others. */
function entryPoint(
  type: string,
  key: FieldSet,
  required: FieldSet = [],
  owner?: Subschema,
): MergedTypeEntryPoint {
  const keyAliases = key.map((field) => withAlias(field).alias?.value ?? '');
  // Stitching's check of whether a selection is at hand ends at the first field that has fields below it.
  const selections = [...required, ...key]
    .map(withAlias)
    .toSorted((one, other) => Number(Boolean(one.selectionSet)) - Number(Boolean(other.selectionSet)));
  const resolve: MergedTypeResolver<Context> = (object, context, info, subschema, selectionSet): unknown => {
    const { budget, pacer } = context.run;
    if (!budget.spend('entities', 1)) return abandoned();
    const row = object as Row;
    if (keyAliases.every((alias) => row[alias] === null)) return noteUnfetched(row, selectionSet);
    const representation: Row = { __typename: type, ...(project(row, selections) as Row) };
    const wanted: Wanted = { representation, text: JSON.stringify(representation), budget };
    const { subschemaMap } = info.schema.extensions.stitchingInfo as StitchingInfo<Context>;
    const target = (owner && subschemaMap.get(owner)) ?? subschema;
    const asked = owner ? underPrivateNames(selectionSet) : selectionSet;
    const entity: unknown = entityLoader(pacer)?.(
      object,
      context,
      info,
      target,
      asked,
      wanted,
      target.schema.getType(type) as GraphQLObjectType,
    );
    return Promise.resolve(entity).then((found) =>
      pacer.inTurn(reworded(found) ?? noteUnfetched(row, selectionSet)),
    );
  };
  return {
    selectionSet: print({ kind: Kind.SELECTION_SET, selections }),
    resolve: resolve as unknown as MergedTypeResolver,
  };
}

const underPrivateNames = memoize1((set: SelectionSetNode): SelectionSetNode => ({
  ...set,
  selections: set.selections.map((field) =>
    field.kind === Kind.FIELD
      ? { ...field, alias: field.alias ?? field.name, name: nameNode(REQUIRING + field.name.value) }
      : field,
  ),
}));

function underRealNames(document: DocumentNode): DocumentNode {
  return visit(document, {
    Name: ({ value }) => (value.startsWith(REQUIRING) ? nameNode(value.slice(REQUIRING.length)) : undefined),
  });
}

/** Whether a subschema only tells stitching when to make a look-up, and so defines none of its fields. */
export function isStandIn(subschema: object | undefined): boolean {
  return subschema !== undefined && 'name' in subschema && String(subschema.name).startsWith(REQUIRING);
}

/**
 * Adds the look-ups through `_entities` to a subgraph's subschema.
 *
 * A field with `@requires` must be fetched by a look-up even for an object that came from its own service.
 * So each is put in a stand-in subschema whose key includes the required fields, and stitching plans for it
 * as for any other service. Stitching's own `computed` fields can't require one another.
 */
export function withEntities(plain: Subschema, { keys, requires }: Subgraph): Subschema[] {
  const { name, schema, executor } = plain;
  const merge = { ...plain.merge };
  for (const [type, sets] of keys) {
    if (schema.getType(type)) merge[type] = { entryPoints: sets.map((key) => entryPoint(type, key)) };
  }
  if (requires.size === 0) return [{ ...plain, merge }];
  const renamed = mapSchema(schema, {
    [MapperKind.OBJECT_FIELD]: (config, field, type) =>
      requires.has(`${type}.${field}`) ? [REQUIRING + field, config] : undefined,
  });
  const owner: Subschema = {
    name,
    merge,
    schema: omit(renamed, requires.keys()),
    executor: ((request: Step) =>
      executor?.({ ...request, document: underRealNames(request.document) })) as Executor,
  };
  const standIns = [...requires].map(([coordinate, required]): Subschema => {
    const [type = '', field] = coordinate.split('.');
    const entryPoints = (keys.get(type) ?? []).map((key) => entryPoint(type, key, required, owner));
    return {
      name: `${REQUIRING}${name} ${coordinate}`,
      schema: buildSchema(`type Query { _service: String } type ${type} { ${field}: String }`),
      merge: { [type]: { entryPoints } },
    };
  });
  // This one is never called. It gives the merged schema the real definitions of those fields.
  const definitions = { name: `${name} definitions`, schema };
  return [owner, definitions, ...standIns];
}

/** The coordinates of what `withEntities` and the subgraph protocol add to the merged schema. */
export function internalsOf({ requires }: Subgraph): string[] {
  const renamed = [...requires.keys()].map((coordinate) => coordinate.replace('.', `.${REQUIRING}`));
  return ['Query._service', 'Query._entities', ...renamed];
}
