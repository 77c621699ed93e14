import { readTargets, takingRequests } from '../aggregate/controls.js';
import type { Endpoint } from '../aggregate/endpoint.js';
import type { Federated, Gather, Ruling } from '../aggregate/federated.js';
import { failedPart } from '../aggregate/part.js';
import type { RouteAuth } from '../auth/route-auth.js';
import type { RouteSettings } from '../config/schema/route.js';
import type { Exchange } from '../http/exchange.js';
import type { OwnRouter } from '../http/own-routes.js';
import { HttpProblem } from '../http/problem.js';
import { queryValue, withoutParameters } from '../http/query.js';
import { createEngine, type EngineOverrides } from './engine.js';
import type { Executor } from './execute/execution.js';
import { DocumentStore, type DocumentSnapshot, type DocumentStoreParts } from './model/document-store.js';
import { selectorNames, type FederatedOperation } from './model/operations.js';
import { compileLinks } from './plan/links.js';
import type { Link, Plan, Planner } from './plan/plan.js';
import { withPlanCache } from './plan/planner.js';
import { chooseResponders } from './plan/responders.js';
import { mountPages } from './publish/pages.js';

export interface FederationParts extends Pick<
  DocumentStoreParts,
  'endpoints' | 'web' | 'log' | 'documentOf'
> {
  auth: RouteAuth;
  overrides?: EngineOverrides;
}

/** How a route with documents or joins answers in the `merge` strategy. */
export class Federation implements Federated {
  readonly #route: RouteSettings;
  readonly #parts: FederationParts;
  readonly #documents: DocumentStore;
  readonly #planner: Planner;
  readonly #executor: Executor;
  readonly #linksFor: (path: string) => Link[];

  constructor(route: RouteSettings, parts: FederationParts) {
    const { merger, planner, executor } = createEngine(parts.overrides);
    this.#route = route;
    this.#parts = parts;
    this.#documents = new DocumentStore(route, { ...parts, merger });
    this.#planner = withPlanCache(planner);
    this.#executor = executor;
    this.#linksFor = compileLinks(route.aggregation.joins);
  }

  get warnings(): readonly string[] {
    return this.#documents.warnings;
  }

  /** Adds the documents and the docs page. */
  mount(router: OwnRouter): void {
    mountPages(router, this.#route, this.#documents, this.#parts.auth);
  }

  close(): void {
    this.#documents.close();
  }

  composite(): undefined {
    return undefined;
  }

  async rule(exchange: Exchange, method: string, mayFanOut: boolean): Promise<Ruling> {
    const snapshot = await this.#documents.current();
    const { schema } = snapshot;
    const allTargets = readTargets(exchange, this.#parts.endpoints);
    const targets = takingRequests(allTargets);
    const missing = snapshot.missing.filter((endpoint) => allTargets.includes(endpoint));
    const undocumented = targets.filter(
      (it) => !schema.api.services.has(it.identifier) && !missing.includes(it),
    );
    const operation = this.#operationFor(snapshot, method, exchange.path);
    const links = this.#linksFor(exchange.path);
    if (!operation && (undocumented.length === 0 || !mayFanOut)) {
      if (this.#route.upstream === undefined) refuseWhileMissing(missing);
      return { kind: undocumented.length === 0 ? 'undeclared' : 'method not allowed' };
    }
    const responders = operation
      ? chooseResponders({ operation, targets, undocumented, mayFanOut, hasLinks: links.length > 0 })
      : undocumented;
    if (!Array.isArray(responders)) return { kind: 'proxy', endpoint: responders };

    const includeNames = selectorNames(operation, 'include');
    const fieldsNames = selectorNames(operation, 'fields');
    const read = (names: string[]): string | undefined =>
      names.map((name) => queryValue(exchange.search, name)).find((value) => value !== undefined);
    const plan = this.#planner({
      schema,
      operation,
      candidates: responders.map(({ identifier }) => identifier),
      targets: allTargets.map(({ identifier }) => identifier),
      links,
      include: read(includeNames),
      fields: read(fieldsNames),
    });
    return {
      kind: 'gather',
      gather: this.#gatherer(plan, { schema, missing }, [...includeNames, ...fieldsNames]),
    };
  }

  #operationFor(
    { schema: { paths } }: DocumentSnapshot,
    method: string,
    path: string,
  ): FederatedOperation | undefined {
    const operation = paths.find(method, path);
    if (!operation && paths.resembles(method, path)) {
      // Any other service might take it for the declared path, and so act in its owner's place.
      throw new HttpProblem(404, 'No service declares this spelling of the path.');
    }
    const takesRequests = (identifier: string): boolean => !this.#endpoint(identifier).settings.join_only;
    return operation?.declarations.some(({ endpoint }) => takesRequests(endpoint)) ? operation : undefined;
  }

  #endpoint(identifier: string): Endpoint {
    const endpoint = this.#parts.endpoints.find((it) => it.identifier === identifier);
    if (!endpoint) throw new Error(`the route has no endpoint named ${identifier}`);
    return endpoint;
  }

  #gatherer(plan: Plan, { schema, missing }: DocumentSnapshot, selectors: string[]): Gather {
    const { aggregation, methods } = this.#route;
    const takesGet = methods.length === 0 || methods.includes('GET');
    return async (fanOut, request, rules) => {
      const absent = missing.map((endpoint) => failedPart(endpoint, 503, 'Its document is not loaded yet.'));
      for (const part of absent) fanOut.fail(part);
      const { parts, value } = await this.#executor(plan, {
        request: { ...request, search: withoutParameters(request.search, selectors) },
        rules: { ...rules, schema },
        maxDepth: aggregation.max_depth,
        maxCalls: aggregation.max_calls,
        maxJoinedSize: aggregation.max_body,
        memory: fanOut.memory,
        call: (endpoint, call) => fanOut.call(this.#endpoint(endpoint), call),
        mayGet: (path) => takesGet && this.#parts.auth.permits(fanOut.exchange, 'GET', path),
        fail: (endpoint, status, reason) => fanOut.fail(failedPart(this.#endpoint(endpoint), status, reason)),
      });
      return { parts: [...parts, ...absent.filter(({ endpoint }) => endpoint.settings.required)], value };
    };
  }
}

/** A document that is still missing may declare the path, so 404 could be wrong. */
function refuseWhileMissing(missing: readonly Endpoint[]): void {
  if (missing.length === 0) return;
  const names = missing.map(({ identifier }) => identifier).join(', ');
  throw new HttpProblem(503, `No loaded document declares this operation. Not loaded yet: ${names}.`, {
    headers: { 'X-Aggregator-Complete': 'false' },
  });
}
