import { unlessFaulty } from '../document-error.js';
import {
  fieldsOf,
  isExtension,
  isFields,
  listOf,
  mapValues,
  own,
  pick,
  unlessEmpty,
  withoutUndefined,
} from '../fields.js';
import { childPointer } from '../pointer.js';
import { methods, type Fields, type Warn } from '../types.js';
import { sections, type Kind } from '../walk.js';
import { readBoolean, readers, readFields, readKeyword, readText, readTexts, refuse } from './scalars.js';

/** The objects that the walk does not enter, since they hold no schema and no reference. */
type Detail = 'info' | 'contact' | 'license' | 'tag' | 'externalDocs' | 'server' | 'flows' | 'flow';

const serialised = 'description required deprecated style explode schema content example examples';
const fieldNames: Partial<Record<Kind | Detail, string>> = {
  document: 'openapi info jsonSchemaDialect servers paths webhooks components security tags externalDocs',
  info: 'title summary description termsOfService contact license version',
  contact: 'name url email',
  license: 'name identifier url',
  tag: 'name description externalDocs',
  externalDocs: 'description url',
  server: 'url description variables',
  flows: 'implicit password clientCredentials authorizationCode',
  flow: 'authorizationUrl tokenUrl refreshUrl scopes',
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

const knownFields = mapValues(fieldNames, (names) => new Set(names.split(' ')));

/** The fields without which an object says nothing. A security scheme's and a flow's go by its type. */
const neededFields: Record<string, string[]> = {
  license: ['name'],
  tag: ['name'],
  externalDocs: ['url'],
  server: ['url'],
  apiKey: ['name', 'in'],
  http: ['scheme'],
  oauth2: ['flows'],
  openIdConnect: ['openIdConnectUrl'],
  implicit: ['authorizationUrl'],
  password: ['tokenUrl'],
  clientCredentials: ['tokenUrl'],
  authorizationCode: ['authorizationUrl', 'tokenUrl'],
};
const schemeTypes = ['apiKey', 'http', 'mutualTLS', 'oauth2', 'openIdConnect'];
const styles: Record<string, string[]> = {
  path: ['simple', 'label', 'matrix'],
  query: ['form', 'spaceDelimited', 'pipeDelimited', 'deepObject'],
  header: ['simple'],
  cookie: ['form'],
};

function readRequirements(value: unknown, place: string): Fields[] {
  const requirements = listOf(value);
  if (!requirements.every(isFields)) return refuse(place, 'expected a list of objects');
  return requirements.map((all) => mapValues(all, (scopes) => readTexts(scopes, place)));
}

const fieldReaders = {
  ...readers(readText, 'title version summary description termsOfService url email identifier style'),
  ...readers(readText, 'authorizationUrl tokenUrl refreshUrl openIdConnectUrl scheme bearerFormat'),
  ...readers((value, place) => readText(value, place).trim(), 'operationId name'),
  ...readers(readKeyword, 'in'),
  ...readers(readBoolean, 'required deprecated explode allowEmptyValue allowReserved'),
  security: readRequirements,
};

/**
 * Makes any object but a schema valid OpenAPI 3.1: fills in what loose documents leave out, and drops faulty
 * fields. Throws a `Defect` if the object as a whole is of no use.
 */
export function repairObject(written: Fields, kind: Kind | Detail, pointer: string, warn: Warn): Fields {
  if (typeof written.$ref === 'string') {
    return pick(written, (field) => ['$ref', 'summary', 'description'].includes(field));
  }
  if (kind === 'responses') return repairStatuses(written, pointer, warn);
  const known = own(knownFields, kind);
  if (!known) return written;
  const understood = pick(written, (field) => {
    if (known.has(field) || isExtension(field)) return true;
    warn(`${childPointer(pointer, field)} is not an OpenAPI field and is left out`);
    return false;
  });
  const node = withDetails(readFields(understood, fieldReaders, pointer, warn), kind, pointer, warn);
  demandFields(node, kind, pointer);
  return withoutUndefined({ ...node, ...repairs(node, kind, pointer, warn) });
}

function demandFields(node: Fields, what: string, pointer: string): void {
  const lacking = own(neededFields, what)?.find((field) => node[field] === undefined);
  if (lacking) refuse(pointer, `it needs "${lacking}"`);
}

function withDetails(node: Fields, kind: Kind | Detail, pointer: string, warn: Warn): Fields {
  const repair = (value: unknown, detail: Detail, place: string): Fields | undefined =>
    unlessFaulty(warn, () => {
      const written = detail === 'tag' && typeof value === 'string' ? { name: value } : value;
      return isFields(written)
        ? repairObject(written, detail, place, warn)
        : refuse(place, 'expected an object');
    });
  const repairAll = (value: unknown, detail: Detail, place: string): Fields[] | undefined =>
    unlessEmpty(
      listOf(value).flatMap<Fields>((item, at) => repair(item, detail, childPointer(place, at)) ?? []),
    );
  return mapValues(node, (value, field) => {
    const place = (): string => childPointer(pointer, field);
    if (/^(info|contact|license|externalDocs|server|flows)$/.test(field))
      return repair(value, field as Detail, place());
    if (field === 'servers') return repairAll(value, 'server', place());
    if (field === 'tags' && kind === 'document') return repairAll(value, 'tag', place());
    if (kind !== 'flows' || isExtension(field)) return value;
    const flow = repair(value, 'flow', place());
    return unlessFaulty(warn, () => {
      if (flow) demandFields(flow, field, place());
      return flow;
    });
  });
}

function repairs(node: Fields, kind: Kind | Detail, pointer: string, warn: Warn): Fields {
  switch (kind) {
    case 'operation':
      return {
        tags: unlessEmpty(unlessFaulty(warn, () => readTexts(node.tags, childPointer(pointer, 'tags')))),
        responses: unlessEmpty(fieldsOf(node.responses)),
      };
    case 'parameter':
      return { ...located(node, pointer), ...serialisation(node, String(node.in), pointer, warn) };
    case 'header':
      return serialisation(node, 'header', pointer, warn);
    case 'mediaType':
      return oneFormOfExample(node);
    case 'requestBody':
      return { content: node.content ?? {} };
    case 'response':
      return { description: node.description ?? '' };
    case 'link':
      return (node.operationId ?? node.operationRef)
        ? oneOf(node, 'operationId', 'operationRef', pointer, warn)
        : refuse(pointer, 'a link needs an operationId or an operationRef');
    case 'example':
      return oneOf(node, 'value', 'externalValue', pointer, warn);
    case 'license':
      return oneOf(node, 'identifier', 'url', pointer, warn);
    case 'securityScheme':
      return schemeOfItsType(node, pointer, warn);
    case 'flow':
      return { scopes: readScopes(node.scopes) };
    default:
      return {};
  }
}

/** Of two fields that exclude each other, the first stays. */
function oneOf(node: Fields, kept: string, other: string, pointer: string, warn: Warn): Fields {
  if (node[kept] === undefined || node[other] === undefined) return {};
  warn(`${childPointer(pointer, other)} is left out: it can't stand beside "${kept}"`);
  return { [other]: undefined };
}

/** Takes out those of `fields` that the object has. */
function leaveOut(node: Fields, fields: string[], reason: string, pointer: string, warn: Warn): Fields {
  const present = fields.filter((field) => node[field] !== undefined);
  // `false` is the default, so nothing is lost with it.
  for (const field of present)
    if (node[field] !== false) warn(`${childPointer(pointer, field)} is left out: ${reason}`);
  return Object.fromEntries(present.map((field) => [field, undefined]));
}

function schemeOfItsType(scheme: Fields, pointer: string, warn: Warn): Fields {
  const type = schemeTypes.find((known) => known.toLowerCase() === String(scheme.type).toLowerCase());
  if (!type) return refuse(pointer, `a security scheme needs "type": ${schemeTypes.join(', ')}`);
  demandFields(scheme, type, pointer);
  const isBearer = type === 'http' && /^bearer$/i.test(String(scheme.scheme));
  const foreign = [
    'name',
    'in',
    'scheme',
    'flows',
    'openIdConnectUrl',
    ...(isBearer ? [] : ['bearerFormat']),
  ].filter((field) => !own(neededFields, type)?.includes(field));
  return { type, ...leaveOut(scheme, foreign, `this kind of scheme has no such field`, pointer, warn) };
}

/** Some documents list their scopes without descriptions. */
function readScopes(scopes: unknown): Fields {
  if (Array.isArray(scopes)) return Object.fromEntries(scopes.map((scope) => [String(scope), '']));
  return mapValues(fieldsOf(scopes), (description) => (typeof description === 'string' ? description : ''));
}

function located(parameter: Fields, pointer: string): Fields {
  if (!parameter.name) refuse(pointer, 'a parameter needs a name');
  if (!own(styles, String(parameter.in)))
    refuse(pointer, 'a parameter needs "in": path, query, header or cookie');
  return parameter.in === 'path' ? { required: true } : {};
}

/** A parameter or header has either a schema with a style that suits its location, or one media type. */
function serialisation(node: Fields, location: string, pointer: string, warn: Warn): Fields {
  const drop = (fields: string[], reason: string): Fields => leaveOut(node, fields, reason, pointer, warn);
  const queryOnly =
    location === 'query'
      ? {}
      : drop(['allowReserved', 'allowEmptyValue'], 'OpenAPI 3.1 allows it only in a query');
  const [media] = Object.entries(fieldsOf(node.content));
  if (media && !node.schema) {
    const examples = pick(node, (field) => field === 'example' || field === 'examples');
    const described = { ...examples, ...fieldsOf(media[1]) };
    return {
      ...queryOnly,
      ...drop(['style', 'explode', 'allowReserved'], `it can't stand beside "content"`),
      example: undefined,
      examples: undefined,
      content: { [media[0]]: withoutUndefined({ ...described, ...oneFormOfExample(described) }) },
    };
  }
  const allowed = own(styles, location) ?? [];
  return {
    ...queryOnly,
    ...(allowed.includes(String(node.style)) ? {} : drop(['style'], `here it must be ${allowed.join(', ')}`)),
    ...drop(['content'], `a schema describes the value`),
    ...oneFormOfExample(node),
    schema: node.schema ?? { type: 'string' },
  };
}

function oneFormOfExample({ example, examples }: Fields): Fields {
  if (example === undefined || !isFields(examples)) return {};
  return { example: undefined, examples: { example: { value: example }, ...examples } };
}

function repairStatuses(responses: Fields, pointer: string, warn: Warn): Fields {
  const entries = Object.entries(responses).flatMap(([key, response]): [string, unknown][] => {
    const status = key.trim().toUpperCase();
    if (/^[1-5](\d\d|XX)$/.test(status)) return [[status, response]];
    if (status === 'DEFAULT') return [['default', response]];
    if (isExtension(key)) return [[key, response]];
    warn(`${childPointer(pointer, key)} is left out: expected a status such as 200, 4XX or default`);
    return [];
  });
  return Object.fromEntries(entries);
}
