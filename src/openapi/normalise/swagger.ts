import {
  distinct,
  fieldsOf,
  isExtension,
  listOf,
  mapValues,
  own,
  pick,
  unlessEmpty,
  withoutUndefined,
} from '../fields.js';
import { isJsonMediaType } from '../media-type.js';
import { keysOf, valueAt } from '../pointer.js';
import { swaggerSections } from '../read/dialect.js';
import { componentRef, mapReferences } from '../references.js';
import { resolve } from '../resolve.js';
import { methods, type Fields } from '../types.js';
import { readText } from './scalars.js';
import { contentOf, isBodyParameter, upgradeBody, upgradeParameter } from './swagger-parameters.js';

const replaced = /^(swagger|host|basePath|schemes|consumes|produces)$/;
const flowNames = { application: 'clientCredentials', accessCode: 'authorizationCode' };

/** Gives a bundled Swagger 2.0 document the layout of OpenAPI 3. Its schemas are upgraded later. */
export function upgradeSwagger(swagger: Fields): Fields {
  const upgradeEach = (section: string, upgrade: (value: Fields) => Fields | undefined): Fields | undefined =>
    unlessEmpty(mapValues(fieldsOf(swagger[section]), (value) => upgrade(fieldsOf(value))));
  const produces = mediaTypesIn(swagger.produces);
  const document = {
    ...pick(swagger, (field) => !replaced.test(field) && !Object.hasOwn(swaggerSections, field)),
    servers: [
      {
        url: `/${readText(swagger.basePath ?? '', '#/basePath')
          .trim()
          .replace(/^\/+/, '')}`,
      },
    ],
    paths: mapValues(fieldsOf(swagger.paths), (item, path) =>
      isExtension(path) ? item : upgradePathItem(fieldsOf(item), swagger),
    ),
    components: withoutUndefined({
      schemas: swagger.definitions,
      // A body is copied into each operation, since the operation decides its media types.
      parameters: upgradeEach('parameters', (one) =>
        isBodyParameter(one) ? undefined : upgradeParameter(one),
      ),
      responses: upgradeEach('responses', (response) => upgradeResponse(response, produces)),
      securitySchemes: upgradeEach('securityDefinitions', upgradeSecurityScheme),
    }),
  };
  return mapReferences(document, 'document', (ref) => {
    const [home = '', name = ''] = keysOf(ref);
    const section = own(swaggerSections, home);
    return section ? componentRef(section, name) : ref;
  });
}

function mediaTypesIn(value: unknown): string[] {
  return listOf(value).flatMap((item) => (typeof item === 'string' ? item.trim() : []));
}

function resolved(value: unknown, swagger: Fields): Fields {
  const lookup = (ref: string): Fields | undefined => unlessEmpty(fieldsOf(valueAt(swagger, keysOf(ref))));
  return resolve(fieldsOf(value), lookup) ?? fieldsOf(value);
}

function splitParameters(owner: Fields, swagger: Fields): { parameters?: Fields[]; body: Fields[] } {
  const all = listOf(owner.parameters).map(fieldsOf);
  const plain = all.filter((parameter) => !isBodyParameter(resolved(parameter, swagger)));
  return {
    parameters: unlessEmpty(plain.map(upgradeParameter)),
    body: all.map((parameter) => resolved(parameter, swagger)).filter(isBodyParameter),
  };
}

function upgradePathItem(item: Fields, swagger: Fields): Fields {
  const { parameters, body } = splitParameters(item, swagger);
  return mapValues(item, (value, key) => {
    if (key === 'parameters') return parameters;
    return methods.some((method) => method === key)
      ? upgradeOperation(fieldsOf(value), body, swagger)
      : value;
  });
}

function upgradeOperation(operation: Fields, sharedBody: Fields[], swagger: Fields): Fields {
  const { parameters, body } = splitParameters(operation, swagger);
  const produces = mediaTypesIn(operation.produces ?? swagger.produces);
  const responses = mapValues(fieldsOf(operation.responses), (value, status) => {
    if (isExtension(status)) return value;
    const response = operation.produces ? resolved(value, swagger) : fieldsOf(value);
    // A download often has no schema; its media type is what tells the gateway not to parse it.
    const isDownload = status === '200' && produces.length > 0 && !produces.some(isJsonMediaType);
    return upgradeResponse(isDownload ? { schema: {}, ...response } : response, produces);
  });
  return withoutUndefined({
    ...pick(operation, (field) => !replaced.test(field)),
    parameters,
    requestBody: upgradeBody([...sharedBody, ...body], mediaTypesIn(operation.consumes ?? swagger.consumes)),
    responses,
  });
}

function upgradeResponse({ schema, examples, headers, ...response }: Fields, produces: string[]): Fields {
  if (typeof response.$ref === 'string') return response;
  const samples = fieldsOf(examples);
  const mediaTypes = distinct([...(schema ? produces : []), ...Object.keys(samples)]);
  const media = (mediaType: string): Fields => ({ schema, example: own(samples, mediaType) });
  return withoutUndefined({
    ...response,
    headers: unlessEmpty(mapValues(fieldsOf(headers), (header) => upgradeParameter(fieldsOf(header)))),
    content: schema || mediaTypes.length > 0 ? contentOf(mediaTypes, media) : undefined,
  });
}

function upgradeSecurityScheme({ flow, authorizationUrl, tokenUrl, scopes, ...scheme }: Fields): Fields {
  if (scheme.type === 'basic') return { ...scheme, type: 'http', scheme: 'basic' };
  if (scheme.type !== 'oauth2') return scheme;
  const settings = withoutUndefined({ authorizationUrl, tokenUrl, scopes: scopes ?? {} });
  return { ...scheme, flows: { [own(flowNames, String(flow)) ?? String(flow)]: settings } };
}
