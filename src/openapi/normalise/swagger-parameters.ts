import { fieldsOf, isExtension, mapValues, own, pick, unlessEmpty, withoutUndefined } from '../fields.js';
import type { Fields } from '../types.js';
import { asBoolean } from './scalars.js';

const parameterField = /^(\$ref|name|in|description|required|deprecated|allowEmptyValue|example|schema)$/;
const delimiters = { ssv: 'spaceDelimited', pipes: 'pipeDelimited' };

function isParameterField(field: string): boolean {
  return parameterField.test(field) || (isExtension(field) && field !== 'x-nullable');
}

/** Swagger writes the type of a parameter or header beside its name; OpenAPI 3 has a schema for it. */
function schemaOf({ collectionFormat: _format, items, ...parameter }: Fields): Fields {
  const schema = pick(parameter, (field) => !isParameterField(field));
  if (!items) return schema;
  return { ...schema, items: pick(fieldsOf(items), (field) => field !== 'collectionFormat') };
}

/** Swagger's default is commas; OpenAPI 3 repeats a query or form field unless told otherwise. */
function spelling({ type, collectionFormat, in: location }: Fields): Fields {
  if (type !== 'array' || (location !== 'query' && location !== 'formData')) return {};
  return {
    style: own(delimiters, String(collectionFormat)) ?? 'form',
    explode: collectionFormat === 'multi',
  };
}

export function upgradeParameter(parameter: Fields): Fields {
  if (typeof parameter.$ref === 'string') return parameter;
  const schema = parameter.schema ?? unlessEmpty(schemaOf(parameter));
  return withoutUndefined({ ...pick(parameter, isParameterField), ...spelling(parameter), schema });
}

export function isBodyParameter(parameter: Fields): boolean {
  return parameter.in === 'body' || parameter.in === 'formData';
}

export function contentOf(mediaTypes: string[], media: (mediaType: string) => Fields): Fields {
  const named = mediaTypes.length > 0 ? mediaTypes : ['application/json'];
  return Object.fromEntries(named.map((mediaType) => [mediaType, withoutUndefined(media(mediaType))]));
}

/** The request body that an operation's `body` or `formData` parameters describe. */
export function upgradeBody(parameters: Fields[], consumes: string[]): Fields | undefined {
  const body = parameters.findLast((parameter) => parameter.in === 'body');
  if (!body) return parameters.length > 0 ? formBody(parameters, consumes) : undefined;
  return {
    ...pick(body, (field) => field === 'description' || field === 'required' || isExtension(field)),
    content: contentOf(consumes, () => ({ schema: body.schema })),
  };
}

function formBody(parameters: Fields[], consumes: string[]): Fields {
  const byName = Object.fromEntries(parameters.map((parameter) => [String(parameter.name), parameter]));
  const required = Object.keys(byName).filter((name) => asBoolean(byName[name]?.required));
  const properties = mapValues(byName, (field) => ({ ...schemaOf(field), description: field.description }));
  const encoding = unlessEmpty(mapValues(byName, (field) => unlessEmpty(spelling(field))));
  const hasFile = parameters.some((parameter) => parameter.type === 'file');
  const declared = consumes.filter((mediaType) => /form-data|urlencoded/.test(mediaType));
  const implied = hasFile ? 'multipart/form-data' : 'application/x-www-form-urlencoded';
  return {
    required: required.length > 0,
    content: contentOf(unlessEmpty(declared) ?? [implied], () => ({
      schema: { type: 'object', properties, required },
      encoding,
    })),
  };
}
