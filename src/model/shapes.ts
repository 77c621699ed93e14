import { isFields } from '../openapi/fields.js';
import { flattenSchema, referencedName, type Lookup } from '../openapi/resolve.js';
import { typesOf, variantsOf } from '../openapi/shape.js';
import type { Schema } from '../openapi/types.js';
import { fold } from '../openapi/words.js';

/** What a schema says about a place in an answer. Arrays are looked through: it describes their items. */
export interface Shape {
  /** The name of the schema, if it has one and is not that of a scalar. */
  readonly name: string | undefined;
  /** Equal for all shapes of one named schema, and different for each inline schema. */
  readonly identity: string;
  /** The schema as the document writes it, including any array around the items. */
  readonly schema: Schema;
  readonly isList: boolean;
  readonly maxItems: number | undefined;
  readonly isScalar: boolean;
  /** The scalar types that it names, also beside an object, as in `anyOf: [string, Customer]`. */
  readonly scalarTypes: readonly string[];
  readonly format: string | undefined;
  readonly isEnum: boolean;
  /** The values of its `enum` or `const`. */
  readonly values: readonly unknown[];
  /** The named schemas among its choices, where it has several. */
  readonly variants: readonly string[];
  /** It may hold properties that it doesn't name. */
  readonly isOpen: boolean;
  /** Its `x-key`. */
  readonly markedKey: string | undefined;
  /** The properties that every value has. */
  readonly required: readonly string[];
  readonly properties: ReadonlyMap<string, Shape>;
}

/** `scope` names where an inline schema stands. A tag and a category may both be `{id, name}`, and are still two things. */
export type ShapeReader = (schema: Schema, scope: string) => Shape;

const MAX_LIST_NESTING = 8;
const NO_PROPERTIES: ReadonlyMap<string, Shape> = new Map();
const NO_NAMES: readonly string[] = [];

/** Properties are read when first used, and equal schemas share a shape, so recursive schemas end. */
export function createShapeReader(lookup: Lookup): ShapeReader {
  const known = new Map<string, Shape>();

  function read(schema: Schema, scope: string): Shape {
    const text = JSON.stringify(schema);
    const id = text.includes('"properties"') ? `${scope}\n${text}` : text;
    const shape = known.get(id) ?? describe(schema, scope);
    known.set(id, shape);
    return shape;
  }

  function choicesOf(schema: Schema): { written: Schema; flat: Schema }[] {
    return variantsOf(schema, lookup)
      .map((written) => ({ written, flat: flattenSchema(written, lookup) }))
      .filter(({ flat }) => String(flat.type) !== 'null');
  }

  function describe(schema: Schema, scope: string): Shape {
    let item = schema;
    let all = choicesOf(item);
    let maxItems: number | undefined;
    const names = namesIn(schema);
    for (let depth = 0; depth < MAX_LIST_NESTING; depth++) {
      const list = all.find(({ flat }) => isStructure(flat) && typesOf(flat).includes('array'));
      if (!list) break;
      maxItems ??= Number(list.flat.maxItems) || undefined;
      item = list.flat.items ?? {};
      all = choicesOf(item);
      names.push(...namesIn(list.written), ...namesIn(item));
    }
    const choices = all.filter(({ flat }) => isStructure(flat));
    const scalars = all.map(({ flat }) => flat).filter((flat) => !isStructure(flat));
    const flats = choices.map(({ flat }) => flat);
    const [sole] = choices.length === 1 ? choices : [];
    const markedKey = flattenSchema(item, lookup)['x-key'] ?? sole?.flat['x-key'];
    const name = choices.length === 0 ? undefined : (nameOf(item) ?? (sole && nameOf(sole.written)));
    const innerScope =
      name ?? ([...names, ...choices.flatMap(({ written }) => namesIn(written))].join('|') || scope);
    const format = scalars[0]?.format;
    const shape: Shape = {
      name,
      identity: name ?? `#${known.size}`,
      schema,
      isList: item !== schema,
      maxItems,
      isScalar: choices.length === 0,
      scalarTypes: scalars.flatMap(typesOf),
      format: typeof format === 'string' ? format : undefined,
      isEnum: scalars.some((flat) => flat.enum !== undefined || flat.const !== undefined),
      values: scalars[0]?.enum ?? (scalars[0]?.const === undefined ? NO_NAMES : [scalars[0].const]),
      variants: choices.length > 1 ? choices.flatMap(({ written }) => nameOf(written) ?? []) : NO_NAMES,
      isOpen: flats.some(isOpen),
      markedKey: typeof markedKey === 'string' ? markedKey : undefined,
      required: sole?.flat.required ?? NO_NAMES,
      properties: NO_PROPERTIES,
    };
    // Most shapes of a large document are scalars, and a getter and a map for each would take much memory.
    if (shape.isScalar) return shape;
    let properties: Map<string, Shape> | undefined;
    return {
      ...shape,
      get properties() {
        return (properties ??= new Map(
          flats
            .flatMap((flat) => Object.entries(flat.properties ?? {}))
            .filter(([, property]) => property.writeOnly !== true)
            .map(([key, property]) => [key, read(property, innerScope)]),
        ));
      },
    };
  }

  return read;
}

/** Whether it is an object or an array, or does not say. */
function isStructure(flat: Schema): boolean {
  return typesOf(flat).every((type) => type === 'object' || type === 'array');
}

function isOpen({ properties, additionalProperties, patternProperties }: Schema): boolean {
  return (
    !properties || additionalProperties === true || [additionalProperties, patternProperties].some(isFields)
  );
}

function namesIn({ $ref, allOf = [] }: Schema): string[] {
  return $ref === undefined ? allOf.flatMap(namesIn) : [referencedName($ref)];
}

function nameOf({ $ref, allOf = [] }: Schema): string | undefined {
  if ($ref !== undefined) return referencedName($ref);
  const names = allOf.flatMap((part) => nameOf(part) ?? []);
  return names.length === 1 ? names[0] : undefined;
}

const PAGE_PROPERTY = /^(?:data|items|results?|content|records|rows|values?|list|docs|entries|elements)$/i;

/** Whether the object is a thing with an id of its own, and not a wrapper around things. */
export function hasId({ properties }: Shape): boolean {
  return [...properties.keys()].some((name) => /^_?id$/i.test(name));
}

/** The property of a page, such as `{data: [...], count: 2}`, that holds its rows. */
export function rowsProperty(page: Shape): string | undefined {
  if (page.isList || hasId(page)) return undefined;
  const lists = [...page.properties]
    .filter(([, it]) => it.isList && it.properties.size > 0)
    .map(([name]) => name);
  return lists.find((name) => PAGE_PROPERTY.test(name)) ?? (lists.length === 1 ? lists[0] : undefined);
}

/** The shape that these properties lead to. */
export function shapeAt(shape: Shape, names: readonly string[]): Shape | undefined {
  return names.reduce<Shape | undefined>((holder, name) => holder?.properties.get(name), shape);
}

const foldedNames = new WeakMap<Shape, Map<string, string>>();

/** The first of these folded names that the shape has, as the shape spells it. */
export function propertyNamed(shape: Shape, ...wanted: string[]): string | undefined {
  const names =
    foldedNames.get(shape) ?? new Map([...shape.properties.keys()].toReversed().map((it) => [fold(it), it]));
  foldedNames.set(shape, names);
  return wanted.map((it) => names.get(it)).find(Boolean);
}

/** The rows of a list or of a page. */
export function rowsOf(shape: Shape): Shape | undefined {
  return shape.isList ? shape : shape.properties.get(rowsProperty(shape) ?? '');
}

/** Stricter than `rowsOf`: a user whose only property is a list of reviews is no page. */
export function isPage(shape: Shape): boolean {
  return shape.isList || PAGE_PROPERTY.test(rowsProperty(shape) ?? '');
}
