import { isFields } from '../../openapi/fields.js';
import { flattenSchema, referencedName, type Lookup } from '../../openapi/resolve.js';
import { typesOf, variantsOf } from '../../openapi/shape.js';
import type { Schema } from '../../openapi/types.js';

/** What a schema says about a place in an answer. Arrays are looked through: it describes their items. */
export interface Shape {
  /** The name of the schema, if it has one and is not that of a scalar. */
  readonly name: string | undefined;
  readonly isList: boolean;
  readonly isScalar: boolean;
  /** It may hold properties that it doesn't name. */
  readonly isOpen: boolean;
  /** Its `x-key`. */
  readonly markedKey: string | undefined;
  /** The properties that every value has. */
  readonly required: readonly string[];
  readonly properties: ReadonlyMap<string, Shape>;
}

export type ShapeReader = (schema: Schema) => Shape;

const MAX_LIST_NESTING = 8;

/** Properties are read when first used and equal schemas share a shape, so recursive schemas end. */
export function createShapeReader(lookup: Lookup): ShapeReader {
  const known = new Map<string, Shape>();

  function read(schema: Schema): Shape {
    const id = JSON.stringify(schema);
    const shape = known.get(id) ?? describe(schema);
    known.set(id, shape);
    return shape;
  }

  function choicesOf(schema: Schema): { written: Schema; flat: Schema }[] {
    return variantsOf(schema, lookup)
      .map((written) => ({ written, flat: flattenSchema(written, lookup) }))
      .filter(({ flat }) => typesOf(flat).every((type) => type === 'object' || type === 'array'))
      .filter(({ flat }) => String(flat.type) !== 'null');
  }

  function describe(schema: Schema): Shape {
    let item = schema;
    let choices = choicesOf(item);
    for (let depth = 0; depth < MAX_LIST_NESTING; depth++) {
      const list = choices.find(({ flat }) => typesOf(flat).includes('array'));
      if (!list) break;
      item = list.flat.items ?? {};
      choices = choicesOf(item);
    }
    const flats = choices.map(({ flat }) => flat);
    const [sole] = choices.length === 1 ? choices : [];
    const markedKey = flattenSchema(item, lookup)['x-key'] ?? sole?.flat['x-key'];
    let properties: Map<string, Shape> | undefined;
    return {
      name: choices.length === 0 ? undefined : (nameOf(item) ?? (sole && nameOf(sole.written))),
      isList: item !== schema,
      isScalar: choices.length === 0,
      isOpen: flats.some(isOpen),
      markedKey: typeof markedKey === 'string' ? markedKey : undefined,
      required: sole?.flat.required ?? [],
      get properties() {
        return (properties ??= new Map(
          flats
            .flatMap((flat) => Object.entries(flat.properties ?? {}))
            .filter(([, property]) => property.writeOnly !== true)
            .map(([name, property]) => [name, read(property)]),
        ));
      },
    };
  }

  return read;
}

function isOpen({ properties, additionalProperties, patternProperties }: Schema): boolean {
  return (
    !properties || additionalProperties === true || [additionalProperties, patternProperties].some(isFields)
  );
}

function nameOf({ $ref, allOf = [] }: Schema): string | undefined {
  if ($ref !== undefined) return referencedName($ref);
  const names = allOf.flatMap((part) => nameOf(part) ?? []);
  return names.length === 1 ? names[0] : undefined;
}
