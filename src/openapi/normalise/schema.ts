import { distinct, fieldsOf, isFields, listOf, mapValues, pick, withoutUndefined } from '../fields.js';
import type { Fields, Schema, Warn } from '../types.js';
import { switches } from '../walk.js';
import {
  asBoolean,
  readBoolean,
  readers,
  readFields,
  readKeyword,
  readNumber,
  readText,
  readTexts,
  refuse,
} from './scalars.js';

const types = ['object', 'array', 'string', 'number', 'integer', 'boolean', 'null', 'file'];

function readType(value: unknown, place: string): string | string[] {
  const names = distinct(listOf(value).map((name) => readKeyword(name ?? 'null', place)));
  if (names.length === 0) refuse(place, 'the list of types is empty');
  const unknown = names.find((name) => !types.includes(name));
  if (unknown !== undefined) refuse(place, `"${unknown}" is not a type: use ${types.join(', ')}`);
  return names.length === 1 ? names.join('') : names;
}

function readDiscriminator(value: unknown, place: string): Fields {
  const discriminator = typeof value === 'string' ? { propertyName: value } : fieldsOf(value);
  if (typeof discriminator.propertyName !== 'string') refuse(place, 'a discriminator needs a propertyName');
  return discriminator.mapping === undefined || isFields(discriminator.mapping)
    ? discriminator
    : refuse(place, 'its mapping must be an object');
}

const keywordReaders = {
  type: readType,
  ...readers((value, place) => (isFields(value) ? value : readBoolean(value, place)), switches.join(' ')),
  ...readers(readText, 'title description format pattern'),
  ...readers(readBoolean, 'nullable x-nullable readOnly writeOnly deprecated uniqueItems'),
  ...readers(readNumber, 'minimum maximum multipleOf minLength maxLength'),
  ...readers(readNumber, 'minItems maxItems minProperties maxProperties'),
  ...readers(
    (value, place) => asBoolean(value) ?? readNumber(value, place),
    'exclusiveMinimum exclusiveMaximum',
  ),
  ...readers(listOf, 'enum'),
  ...readers((value) => (isFields(value) ? Object.values(value) : listOf(value)), 'examples'),
  discriminator: readDiscriminator,
  $ref: (value: unknown, place: string) =>
    typeof value === 'string' ? value : refuse(place, 'expected text'),
  ...readers((value, place) => asBoolean(value) ?? distinct(readTexts(value, place)), 'required'),
};

/** Brings schemas of any version to JSON Schema 2020-12. Each schema must come after those inside it. */
export function schemaUpgrader(warn: Warn): (schema: Fields, pointer: string) => Schema {
  // `required: true` on a property is an old habit; it belongs in the list of the schema around it.
  const requiredProperties = new WeakSet<object>();
  return (written, pointer) => {
    // `$id` would change what the references inside mean.
    const {
      $id: _id,
      $schema: _dialect,
      required,
      ...schema
    } = readFields(written, keywordReaders, pointer, warn);
    const properties = Object.entries(fieldsOf(schema.properties));
    const marked = properties
      .filter(([, value]) => requiredProperties.has(fieldsOf(value)))
      .map(([name]) => name);
    const names = distinct([...(Array.isArray(required) ? listOf(required) : []), ...marked]);
    if (names.length > 0) schema.required = names;
    const upgraded = withNull(
      withoutUndefined({
        ...schema,
        ...bounds(schema),
        ...tuple(schema),
        ...file(schema),
        ...valuesAsTyped(schema),
      }),
    );
    if (required === true) requiredProperties.add(upgraded);
    return upgraded;
  };
}

function bounds(schema: Fields): Fields {
  const changes: Fields = {};
  for (const [flag, bound] of Object.entries({ exclusiveMinimum: 'minimum', exclusiveMaximum: 'maximum' })) {
    if (schema[flag] === true) Object.assign(changes, { [flag]: schema[bound], [bound]: undefined });
    if (schema[flag] === false) changes[flag] = undefined;
  }
  return changes;
}

function tuple({ items, additionalItems }: Fields): Fields {
  if (!Array.isArray(items)) return {};
  const rest = additionalItems === false ? { not: {} } : additionalItems;
  return { prefixItems: items, items: isFields(rest) ? rest : undefined, additionalItems: undefined };
}

function file({ type }: Fields): Fields {
  return type === 'file' ? { type: 'string', format: 'binary' } : {};
}

/** YAML makes a number of an unquoted code, and some editors quote every number. */
function valuesAsTyped(schema: Fields): Fields {
  const asTyped = (value: unknown): unknown => {
    if (schema.type === 'string') return typeof value === 'number' ? String(value) : value;
    if (schema.type === 'boolean') return asBoolean(value) ?? value;
    const isNumeric = schema.type === 'integer' || schema.type === 'number';
    return isNumeric && typeof value === 'string' && /^-?\d+(\.\d+)?$/.test(value)
      ? readNumber(value, '')
      : value;
  };
  const values = pick(schema, (keyword) => /^(enum|const|default|example)$/.test(keyword));
  return mapValues(values, (value, keyword) =>
    keyword === 'enum' ? distinct(listOf(value).map(asTyped)) : asTyped(value),
  );
}

const restrictsNull = /^(\$ref|allOf|anyOf|oneOf|const)$/;
const describes = /^(title|description|default|examples?|deprecated|readOnly|writeOnly|x-.*)$/;

function withNull({ nullable, 'x-nullable': swaggerNullable, ...schema }: Schema): Schema {
  if ((nullable ?? swaggerNullable) !== true) return schema;
  if (Object.keys(schema).some((keyword) => restrictsNull.test(keyword))) {
    const inner = pick(schema, (keyword) => !describes.test(keyword));
    return { ...pick(schema, (keyword) => describes.test(keyword)), anyOf: [inner, { type: 'null' }] };
  }
  return mapValues(schema, (value, keyword) => {
    if (keyword === 'type') return distinct([...listOf(value), 'null']);
    return keyword === 'enum' ? distinct([...listOf(value), null]) : value;
  });
}
