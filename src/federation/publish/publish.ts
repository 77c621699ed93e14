import type { Authenticator } from '../../auth/authenticators/authenticator.js';
import type { RouteSettings } from '../../config/schema/route.js';
import { isExtension, mapValues, unlessEmpty } from '../../openapi/fields.js';
import { isJsonMediaType } from '../../openapi/media-type.js';
import { operationLabel, parameterKey, parametersOf } from '../../openapi/operations.js';
import { lookupIn, resolve, type Lookup } from '../../openapi/resolve.js';
import {
  methods,
  type OpenApiDocument,
  type Operation,
  type Response,
  type Schema,
} from '../../openapi/types.js';
import { matchAsWritten } from '../../routing/globs.js';
import { isRead, type FederatedOperation } from '../model/operations.js';
import type { FederatedSchema } from '../model/schema.js';
import { compileLinks } from '../plan/links.js';
import { controlParameters, GATEWAY_PROBLEM, REPORT_HEADERS, selectorParameters } from './controls.js';
import { withLinks } from './links.js';
import { relaxComponents, relaxSchema } from './relax.js';
import { withLogin } from './security.js';

/** The merged document as one route serves it: only what can be reached, with the controls, true of the answers. */
export function publish(
  schema: FederatedSchema,
  route: RouteSettings,
  authenticators?: readonly Authenticator[],
): OpenApiDocument {
  const { api, operations } = schema;
  const linksFor = compileLinks(route.aggregation.joins);
  const lookup = lookupIn(api.document);
  const [isIncluded, isExcluded] = [matchAsWritten(route.includes), matchAsWritten(route.excludes)];
  const joinOnly = route.aggregate_endpoints.filter((it) => it.join_only).map(({ identifier }) => identifier);
  const answers: Schema[] = [];

  function describe(operation: Operation, federated: FederatedOperation): Operation | undefined {
    const { method, path } = federated;
    const declarations = federated.declarations.filter(({ endpoint }) => !joinOnly.includes(endpoint));
    const owners = declarations.map(({ endpoint }) => endpoint);
    if (owners.length === 0 || (route.methods.length > 0 && !route.methods.includes(method)))
      return undefined;
    if (!isIncluded(path) || isExcluded(path))
      return owners.includes(route.identifier) ? operation : undefined;
    const links = linksFor(path);
    const needsJson = owners.length > 1 || links.length > 0;
    const isGathered =
      route.allowed_methods.includes(method) &&
      (isRead(method)
        ? declarations.some((it) => it.answers === 'json' || (it.answers === 'unstated' && needsJson))
        : owners.length > 1);
    const declared = new Set(parametersOf(operation, lookup).map(parameterKey));
    const added = [
      ...(isGathered ? selectorParameters(federated, links) : []),
      ...controlParameters(route, !isGathered && owners.length > 1 ? owners : undefined),
    ].filter((parameter) => !declared.has(parameterKey(parameter)));
    const responses = { default: GATEWAY_PROBLEM, ...operation.responses };
    const asAnswered = (declaredSchema: Schema): Schema => {
      const joined = withLinks(declaredSchema, links, schema);
      answers.push(joined);
      return relaxSchema(joined);
    };
    return {
      ...operation,
      parameters: [...(operation.parameters ?? []), ...added],
      responses: isGathered
        ? { ...responses, 200: gatheredResponse(operation, lookup, asAnswered) }
        : responses,
    };
  }

  const paths = mapValues(api.document.paths, (item, path) => {
    if (isExtension(path)) return item;
    const kept = mapValues(item, (value, field) => {
      const method = methods.find((known) => known === field);
      const federated = method && operations.get(operationLabel({ method, path }));
      return federated ? describe(value as Operation, federated) : value;
    });
    return methods.some((method) => kept[method]) ? kept : undefined;
  });
  return withLogin(relaxComponents({ ...api.document, paths }, answers), route, authenticators);
}

/** Whichever success a service reports, a gathered answer is a 200. */
function gatheredResponse(
  { responses = {} }: Operation,
  lookup: Lookup,
  asAnswered: (schema: Schema) => Schema,
): Response {
  const status = Object.keys(responses).find((it) => it.startsWith('2')) ?? 'default';
  const response = resolve<Response>(responses[status], lookup) ?? { description: 'The merged answer' };
  const json = Object.entries(response.content ?? {}).find(([type]) => isJsonMediaType(type))?.[1] ?? {};
  const schema = unlessEmpty(asAnswered(json.schema ?? {}));
  const media = schema ? { ...json, schema } : json;
  // The services' own headers are not passed on.
  return { ...response, headers: REPORT_HEADERS, content: { 'application/json': media } };
}
