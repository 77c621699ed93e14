import type { Authenticator } from '../auth/authenticators/authenticator.js';
import type { RouteSettings } from '../config/schema/route.js';
import { isExtension, mapValues, unlessEmpty, withoutUndefined } from '../openapi/fields.js';
import { isJsonMediaType } from '../openapi/media-type.js';
import { operationLabel, parameterKey, parametersOf, successStatuses } from '../openapi/operations.js';
import { lookupIn, resolve, type Lookup } from '../openapi/resolve.js';
import {
  methods,
  type OpenApiDocument,
  type Operation,
  type Response,
  type Schema,
} from '../openapi/types.js';
import { matchAsWritten } from '../routing/globs.js';
import { compileJoins, linksFitting, withShape } from '../model/joins.js';
import { isRead, type FederatedOperation } from '../model/operations.js';
import { schemaSettingsOf, type FederatedSchema } from '../model/schema.js';
import type { Link } from '../model/source.js';
import { asJoined, isWrite } from '../engine/plan/writes.js';
import { describeComposites } from './composites.js';
import { controlParameters, GATEWAY_PROBLEM, REPORT_HEADERS, selectorParameters } from './controls.js';
import { withLinks } from './links.js';
import { relationParameters } from './relation-parameters.js';
import { JoinedSchemas } from './relations.js';
import { relaxSchema, rewriteComponents } from './relax.js';
import { withLogin } from './security.js';

/**
 * The merged document for one route: the operations that it serves, with the gateway's parameters and joined schemas.
 * For a route with a contract, that is the contract.
 */
export function publish(
  schema: FederatedSchema,
  route: RouteSettings,
  authenticators?: readonly Authenticator[],
): OpenApiDocument {
  if (schema.publication?.contract) return schema.publication.contract;
  const { api, operations } = schema;
  const { prefixes } = schemaSettingsOf(route);
  const joinsAt = compileJoins(route.aggregation.joins, prefixes);
  const linksFor = ({ path, shape }: FederatedOperation): Link[] =>
    linksFitting(shape, joinsAt(path)).map((link) => withShape(link, schema.paths));
  const joined = new JoinedSchemas(schema);
  const lookup = lookupIn(api.document);
  const [isIncluded, isExcluded] = [matchAsWritten(route.includes), matchAsWritten(route.excludes)];
  const joinOnly = route.aggregate_endpoints.filter((it) => it.join_only).map(({ identifier }) => identifier);
  const answers: Schema[] = [];

  /** `isWhole`: one service gives the whole answer, so what it requires is there. */
  function asAnswered(federated: FederatedOperation, declared: Schema, isWhole: boolean): Schema {
    const answer = withLinks(joined.rewrite(declared, federated.shape), linksFor(federated), schema, joined);
    answers.push(answer);
    return relaxSchema(answer, isWhole);
  }

  function describe(operation: Operation, federated: FederatedOperation): Operation | undefined {
    const { method, path } = federated;
    const declarations = federated.declarations.filter(({ endpoint }) => !joinOnly.includes(endpoint));
    const owners = declarations.map(({ endpoint }) => endpoint);
    if (owners.length === 0 || (route.methods.length > 0 && !route.methods.includes(method)))
      return undefined;
    if (!isIncluded(path) || isExcluded(path))
      return owners.includes(route.identifier) && !schema.publication ? operation : undefined;
    const links = linksFor(federated);
    const needsJson = owners.length > 1 || links.length > 0;
    const isGathered =
      route.allowed_methods.includes(method) &&
      (isRead(method)
        ? declarations.some((it) => it.answers === 'json' || (it.answers === 'unstated' && needsJson))
        : owners.length > 1);
    const isLoneWrite = isWrite(method) && owners.length === 1;
    const answered = isLoneWrite ? asJoined(federated, schema) : federated;
    const selectors =
      isGathered || isLoneWrite ? selectorParameters(answered, links, schema.relations, isLoneWrite) : [];
    const declared = new Set(parametersOf(operation, lookup).map(parameterKey));
    const added = [
      ...selectors,
      ...(selectors.length > 0 ? relationParameters(answered, links, schema) : []),
      ...(schema.publication
        ? []
        : controlParameters(route, !isGathered && owners.length > 1 ? owners : undefined)),
    ].filter((parameter) => !declared.has(parameterKey(parameter)));
    const responses = { default: GATEWAY_PROBLEM, ...operation.responses };
    const parameters = [...(operation.parameters ?? []), ...added];
    if (!isGathered && selectors.length === 0) return { ...operation, parameters, responses };
    const rewrite = (declaredSchema: Schema): Schema =>
      asAnswered(answered, declaredSchema, owners.length === 1);
    const changed =
      owners.length === 1
        ? loneResponses(operation, lookup, rewrite)
        : { 200: gatheredResponse(operation, lookup, rewrite) };
    return { ...operation, parameters, responses: { ...responses, ...changed } };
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
  const withComposites = describeComposites(route, schema, (it) =>
    asAnswered(it, it.shape.schema, it.declarations.length === 1),
  );

  // A relation may lead to a schema that no served operation returns, as with a `join_only` service.
  const targets = [...schema.relations.found.values()].flat().map(({ shape }) => shape.schema);
  const rewritten = rewriteComponents(
    { ...api.document, paths },
    [...answers, ...targets],
    (component, name) => {
      const shape = schema.relations.named.get(name);
      return relaxSchema(shape ? joined.rewrite(component, shape) : component, true);
    },
  );
  const schemas = unlessEmpty({
    ...rewritten.components.schemas,
    ...mapValues(joined.added, (it) => relaxSchema(it, true)),
  });
  return withLogin(
    withComposites({ ...rewritten, components: withoutUndefined({ ...rewritten.components, schemas }) }),
    route,
    authenticators,
  );
}

/** A lone service's successes as it declares them, with the gateway's report, and with what joins add to its JSON. */
function loneResponses(
  { responses = {} }: Operation,
  lookup: Lookup,
  asAnswered: (schema: Schema) => Schema,
): Record<string, Response> {
  return Object.fromEntries(
    successStatuses(responses).map((status) => {
      const response = resolve<Response>(responses[status], lookup) ?? {
        description: "The service's response",
      };
      const content =
        response.content &&
        mapValues(response.content, (media, type) =>
          isJsonMediaType(type) && media.schema ? { ...media, schema: asAnswered(media.schema) } : media,
        );
      return [
        status,
        withoutUndefined({ ...response, headers: { ...response.headers, ...REPORT_HEADERS }, content }),
      ];
    }),
  );
}

/** A response that is merged from several services is a 200, whichever success they report. */
function gatheredResponse(
  { responses = {} }: Operation,
  lookup: Lookup,
  asAnswered: (schema: Schema) => Schema,
): Response {
  const [status] = successStatuses(responses);
  const response = resolve<Response>(responses[status], lookup) ?? { description: 'The merged answer' };
  const json = Object.entries(response.content ?? {}).find(([type]) => isJsonMediaType(type))?.[1] ?? {};
  const schema = unlessEmpty(asAnswered(json.schema ?? {}));
  const media = schema ? { ...json, schema } : json;
  // The services' own headers are not passed on.
  return { ...response, headers: REPORT_HEADERS, content: { 'application/json': media } };
}
