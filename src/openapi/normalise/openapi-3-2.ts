import { fieldsOf, isFields, listOf, mapKeys, pick, withoutUndefined } from '../fields.js';
import { childPointer } from '../pointer.js';
import type { Fields, Warn } from '../types.js';
import type { Kind } from '../walk.js';
import { refuse } from './scalars.js';

// What OpenAPI 3.2 added is said in 3.1's own terms where there are any. The rest is kept under the name
// `x-oai-<field>`, which other tools that write 3.1 use too.

const FORM = 'application/x-www-form-urlencoded';

/** One object of an OpenAPI 3.2 document, with only the fields that 3.1 has. */
export function fromOpenApi32(node: Fields, kind: Kind, pointer: string, warn: Warn): Fields {
  const keep = (fields: string): Fields => asExtensions(node, fields, pointer, warn);
  switch (kind) {
    case 'document': {
      const { $self: _base, tags, ...document } = withUnnamedServers(node);
      const place = (index: number): string => childPointer(pointer, 'tags', index);
      return {
        ...document,
        tags: listOf(tags).map((tag, at) => (isFields(tag) ? tagOf(tag, place(at), warn) : tag)),
      };
    }
    case 'pathItem':
      return withoutNewMethods(withUnnamedServers(node), pointer, warn);
    case 'operation':
    case 'link':
      return withUnnamedServers(node);
    case 'parameter':
      return parameterOf(node, pointer, warn);
    case 'mediaType':
      return keep('description itemSchema prefixEncoding itemEncoding');
    case 'encoding':
      return keep('encoding prefixEncoding itemEncoding');
    case 'response':
      return responseOf(node);
    case 'example':
      return exampleOf(node, pointer, warn);
    case 'securityScheme':
      return within(keep('deprecated oauth2MetadataUrl'), 'flows', (flows) =>
        asExtensions(flows, 'deviceAuthorization', childPointer(pointer, 'flows'), warn),
      );
    case 'schema':
      return schemaOf(node, pointer, warn);
    default:
      return node;
  }
}

function asExtensions(node: Fields, fields: string, pointer: string, warn: Warn): Fields {
  const names = fields.split(' ');
  return mapKeys(node, (field) => {
    if (!names.includes(field)) return field;
    warn(`${childPointer(pointer, field)} is not in OpenAPI 3.1, and is kept as x-oai-${field}`);
    return `x-oai-${field}`;
  });
}

function within(node: Fields, field: string, change: (value: Fields) => Fields): Fields {
  const value = node[field];
  return isFields(value) ? { ...node, [field]: change(value) } : node;
}

/** No warning is needed: the gateway takes the servers' place. */
function withUnnamedServers(node: Fields): Fields {
  const unnamed = (server: Fields): Fields => pick(server, (field) => field !== 'name');
  const servers = node.servers && listOf(node.servers).map((one) => (isFields(one) ? unnamed(one) : one));
  return withoutUndefined({ ...within(node, 'server', unnamed), servers });
}

function tagOf({ summary, ...tag }: Fields, pointer: string, warn: Warn): Fields {
  return asExtensions(withoutUndefined({ 'x-displayName': summary, ...tag }), 'parent kind', pointer, warn);
}

function withoutNewMethods(
  { query, additionalOperations, ...item }: Fields,
  pointer: string,
  warn: Warn,
): Fields {
  for (const method of [...(query ? ['QUERY'] : []), ...Object.keys(fieldsOf(additionalOperations))]) {
    warn(`${method} of ${pointer} is left out: OpenAPI 3.1 has no such method`);
  }
  return item;
}

function parameterOf(parameter: Fields, pointer: string, warn: Warn): Fields {
  if (parameter.style === 'cookie') {
    warn(`${childPointer(pointer, 'style')} is shown as form: OpenAPI 3.1 has no style "cookie"`);
    return { ...parameter, style: 'form' };
  }
  if (parameter.in !== 'querystring') return parameter;
  const { content, ...rest } = parameter;
  const { schema, encoding } = fieldsOf(fieldsOf(content)[FORM]);
  if (!schema) return refuse(pointer, 'OpenAPI 3.1 can describe a whole query string only as a form');
  if (encoding)
    warn(
      `${childPointer(pointer, 'content', FORM, 'encoding')} is left out: OpenAPI 3.1 has none in a query`,
    );
  // An exploded object is written as one parameter for each property, and its own name is never sent.
  return { ...rest, in: 'query', style: 'form', explode: true, schema };
}

function responseOf(response: Fields): Fields {
  const { summary, ...rest } = response;
  if (typeof summary !== 'string' || response.$ref) return response;
  return {
    ...rest,
    description: typeof rest.description === 'string' ? `${summary}\n\n${rest.description}` : summary,
  };
}

function exampleOf(example: Fields, pointer: string, warn: Warn): Fields {
  const isTaken = 'value' in example || 'externalValue' in example;
  const shown = isTaken ? undefined : ['dataValue', 'serializedValue'].find((field) => field in example);
  const renamed = mapKeys(example, (field) => (field === shown ? 'value' : field));
  return asExtensions(renamed, 'dataValue serializedValue', pointer, warn);
}

function schemaOf(schema: Fields, pointer: string, warn: Warn): Fields {
  const discriminated = within(schema, 'discriminator', (discriminator) =>
    asExtensions(discriminator, 'defaultMapping', childPointer(pointer, 'discriminator'), warn),
  );
  return within(discriminated, 'xml', (xml) => {
    const { nodeType, ...rest } = xml;
    const isList = listOf(schema.type).includes('array');
    if (nodeType === 'attribute') return { ...rest, attribute: true };
    if (nodeType === 'element') return isList ? { ...rest, wrapped: true } : rest;
    return nodeType === 'none' && isList
      ? rest
      : asExtensions(xml, 'nodeType', childPointer(pointer, 'xml'), warn);
  });
}
