import { Defect } from '../document-error.js';
import {
  fieldsOf,
  isExtension,
  isFields,
  listOf,
  mapKeys,
  mapValues,
  pick,
  unlessEmpty,
  withoutUndefined,
} from '../fields.js';
import { childPointer } from '../pointer.js';
import { methods, type Fields, type Warn } from '../types.js';
import { sections, type Kind } from '../walk.js';
import { readBoolean, readers, readFields, readKeyword, readText, readTexts } from './scalars.js';

const serialised = 'description required deprecated style explode schema content example examples';
const knownFields: Partial<Record<Kind, string>> = {
  document: 'openapi info jsonSchemaDialect servers paths webhooks components security tags externalDocs',
  components: sections.join(' '),
  pathItem: `summary description servers parameters ${methods.join(' ')}`,
  operation:
    'tags summary description externalDocs operationId parameters requestBody responses callbacks ' +
    'deprecated security servers',
  parameter: `name in allowEmptyValue allowReserved ${serialised}`,
  header: serialised,
  requestBody: 'description content required',
  response: 'description headers content links',
  mediaType: 'schema example examples encoding',
  encoding: 'contentType headers style explode allowReserved',
  example: 'summary description value externalValue',
  link: 'operationRef operationId parameters requestBody description server',
  securityScheme: 'type description name in scheme bearerFormat flows openIdConnectUrl',
};

function readObjects(value: unknown, place: string): Fields[] {
  const objects = listOf(value);
  if (!objects.every(isFields)) throw new Defect(place, 'expected a list of objects');
  return objects;
}

const fieldReaders = {
  ...readers(readText, 'summary description'),
  ...readers((value, place) => readText(value, place).trim(), 'operationId name'),
  ...readers(readKeyword, 'in'),
  ...readers(readBoolean, 'required deprecated explode allowEmptyValue allowReserved'),
  ...readers(readObjects, 'servers'),
  ...readers(
    (value, place) => readObjects(value, place).map((all) => mapValues(all, (one) => readTexts(one, place))),
    'security',
  ),
};

/** Makes any object but a schema valid OpenAPI 3.1: fills in what loose documents leave out. */
export function repairObject(written: Fields, kind: Kind, pointer: string, warn: Warn): Fields {
  if (typeof written.$ref === 'string') {
    return pick(written, (field) => ['$ref', 'summary', 'description'].includes(field));
  }
  if (kind === 'responses') return repairStatuses(written, pointer);
  const known = knownFields[kind]?.split(' ');
  if (!known) return written;
  const understood = pick(written, (field) => {
    if (known.includes(field) || isExtension(field)) return true;
    warn(`${childPointer(pointer, field)} is not an OpenAPI field and is left out`);
    return false;
  });
  const node = readFields(understood, fieldReaders, pointer);
  return withoutUndefined({ ...node, ...repairs(node, kind, pointer) });
}

function repairs(node: Fields, kind: Kind, pointer: string): Fields {
  switch (kind) {
    case 'operation':
      return {
        tags: unlessEmpty(readTexts(node.tags, childPointer(pointer, 'tags'))),
        responses: unlessEmpty(fieldsOf(node.responses)),
      };
    case 'parameter':
      return { ...located(node, pointer), ...typed(node), ...oneFormOfExample(node) };
    case 'header':
      return { ...typed(node), ...oneFormOfExample(node) };
    case 'mediaType':
      return oneFormOfExample(node);
    case 'requestBody':
      return { content: node.content ?? {} };
    case 'response':
      return { description: node.description ?? '' };
    default:
      return {};
  }
}

function located(parameter: Fields, pointer: string): Fields {
  if (!parameter.name) throw new Defect(pointer, 'a parameter needs a name');
  if (!['path', 'query', 'header', 'cookie'].includes(String(parameter.in))) {
    throw new Defect(pointer, 'a parameter needs "in": path, query, header or cookie');
  }
  return parameter.in === 'path' ? { required: true } : {};
}

function typed({ schema, content }: Fields): Fields {
  return schema || content ? {} : { schema: { type: 'string' } };
}

function oneFormOfExample({ example, examples }: Fields): Fields {
  if (example === undefined || !isFields(examples)) return {};
  return { example: undefined, examples: { example: { value: example }, ...examples } };
}

function repairStatuses(responses: Fields, pointer: string): Fields {
  return mapKeys(responses, (key) => {
    const status = key.trim().toUpperCase();
    if (/^[1-5](\d\d|XX)$/.test(status)) return status;
    if (status === 'DEFAULT') return 'default';
    if (isExtension(key)) return key;
    throw new Defect(childPointer(pointer, key), 'expected a status such as 200, 4XX or default');
  });
}
