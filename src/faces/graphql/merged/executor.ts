import {
  executeSync,
  getOperationAST,
  getVariableValues,
  GraphQLError,
  Kind,
  OperationTypeNode,
  validate,
  type DocumentNode,
  type GraphQLSchema,
  type OperationDefinitionNode,
} from 'graphql';
import { LRUCache } from 'lru-cache';
import type { Exchange } from '../../../http/exchange.js';
import type { JsonObject } from '../../../json/value.js';
import type { FederatedSchema } from '../../../model/schema.js';
import type { Scope } from '../../../scope/scope.js';
import type { InnerRequests, InnerResult } from '../../inner-requests.js';
import type { OwnFaceParts } from '../../own-faces.js';
import { bytesToParse, parseWithinLimits } from '../limits.js';
import type { Offered } from './operations.js';
import { planRoots, type RootPlan } from './plan.js';
import { requestFor } from './request.js';
import { ResultWriter } from './result.js';

/** As on a `graphql` route by default. The route's own `max_depth` counts joins. */
const MAX_FIELD_DEPTH = 15;
const MAX_ERRORS = 20;
const MAX_KEPT_QUERIES = 500;
/** A parsed query takes about a hundred times the room of its text. */
const MAX_KEPT_CHARACTERS = 250_000;

export interface Query {
  readonly query: string;
  readonly operationName: string | undefined;
  /** With each number's digits. */
  readonly variables: JsonObject;
}

interface ValidQuery {
  readonly document: DocumentNode;
  /** Absent if `@skip` or `@include` may make them depend on the variables. */
  readonly plans: Map<OperationDefinitionNode, readonly RootPlan[]> | undefined;
}

/** Answers queries on the schema of one set of documents. Each root field is one request of the merged API. */
export class QueryExecutor {
  readonly #schema: GraphQLSchema;
  readonly #merged: FederatedSchema;
  readonly #parts: OwnFaceParts;
  readonly #requests: InnerRequests;
  readonly #valid = new LRUCache<string, ValidQuery>({
    max: MAX_KEPT_QUERIES,
    maxSize: MAX_KEPT_CHARACTERS,
    sizeCalculation: (_valid, text) => text.length,
  });

  constructor(schema: GraphQLSchema, merged: FederatedSchema, parts: OwnFaceParts, requests: InnerRequests) {
    this.#schema = schema;
    this.#merged = merged;
    this.#parts = parts;
    this.#requests = requests;
  }

  /** The response as JSON, or why nothing was run. */
  async execute(asked: Query, exchange: Exchange, scope: Scope): Promise<string | readonly GraphQLError[]> {
    const valid = this.#valid.get(asked.query) ?? this.#validate(asked.query, scope);
    if (!('document' in valid)) return valid;
    const { document } = valid;
    const operation = getOperationAST(document, asked.operationName);
    if (!operation) return [new GraphQLError("operationName must name one of the query's operations.")];
    const type = this.#schema.getRootType(operation.operation);
    if (!type) return [new GraphQLError(`This API has no ${operation.operation}s.`, { nodes: operation })];
    const isMutation = operation.operation === OperationTypeNode.MUTATION;
    if (isMutation) this.#requests.admitWrite(exchange);
    const definitions = operation.variableDefinitions ?? [];
    const { errors, coerced: variables } = getVariableValues(this.#schema, definitions, asked.variables, {
      maxErrors: MAX_ERRORS,
    });
    if (errors) return errors;

    const { max_depth: maxJoins, max_body: maxLength } = this.#parts.route.aggregation;
    let roots = valid.plans?.get(operation);
    try {
      roots ??= planRoots(operation.selectionSet, type, {
        document,
        variables,
        schema: this.#merged,
        maxJoins,
      });
    } catch (error) {
      return [asGraphqlError(error)];
    }
    valid.plans?.set(operation, roots);

    const results: (InnerResult | GraphQLError | undefined)[] = [];
    const fetch = (root: RootPlan): Promise<InnerResult | GraphQLError> | undefined =>
      root.operation && this.#fetch(root, root.operation, variables, exchange, scope);
    if (isMutation || roots.length === 1) for (const root of roots) results.push(await fetch(root));
    else results.push(...(await Promise.all(roots.map(async (root) => fetch(root)))));

    const writer = new ResultWriter(maxLength, scope.memory);
    const fields: string[] = [];
    for (const { wanted, operation: offered } of roots) {
      const result = results[fields.length];
      let json: string;
      if (result instanceof GraphQLError) json = writer.refuse(wanted, result);
      else if (result && offered) {
        try {
          const written = writer.root(wanted, offered, result);
          json = typeof written === 'string' ? written : await written;
        } catch (error) {
          json = writer.refuse(wanted, asGraphqlError(error));
        }
      } else {
        const selectionSet = { kind: Kind.SELECTION_SET, selections: wanted.nodes } as const;
        json = this.#introspect(document, { ...operation, selectionSet }, asked.variables);
      }
      fields.push(wanted.opening + json);
    }
    return writer.response(fields);
  }

  #validate(query: string, { memory }: Scope): ValidQuery | readonly GraphQLError[] {
    memory.take(bytesToParse(query));
    let document: DocumentNode;
    try {
      document = parseWithinLimits(query, MAX_FIELD_DEPTH);
    } catch (error) {
      return [asGraphqlError(error)];
    }
    const errors = validate(this.#schema, document, undefined, { maxErrors: MAX_ERRORS });
    if (errors.length > 0) return errors;
    const valid = { document, plans: query.includes('@') ? undefined : new Map() };
    this.#valid.set(query, valid);
    return valid;
  }

  async #fetch(
    root: RootPlan,
    operation: Offered,
    variables: Readonly<Record<string, unknown>>,
    exchange: Exchange,
    scope: Scope,
  ): Promise<InnerResult | GraphQLError> {
    const { method, live, isComposite } = operation;
    // The key `export` must not fetch `/users/export` as if that were a user.
    const isOwnPath = (path: string): boolean =>
      this.#parts.federation.planner.isComposite(method, path)
        ? isComposite
        : !isComposite && this.#merged.paths.find(method, path) === live;
    let result: InnerResult;
    try {
      result = await this.#requests.make(requestFor(root, operation, variables, isOwnPath), exchange, scope);
    } catch (error) {
      return asGraphqlError(error);
    }
    if (result.cookies?.length) scope.cookies = [...(scope.cookies ?? []), ...result.cookies];
    return result;
  }

  /** graphql-js answers the root fields that ask about the schema. `operation` has just one of them. */
  #introspect(
    document: DocumentNode,
    operation: OperationDefinitionNode,
    variableValues: JsonObject,
  ): string {
    const fragments = document.definitions.filter(({ kind }) => kind === Kind.FRAGMENT_DEFINITION);
    const alone = { ...document, definitions: [operation, ...fragments] };
    const { data } = executeSync({ schema: this.#schema, document: alone, variableValues });
    return JSON.stringify(Object.values(data ?? {})[0] ?? null);
  }
}

function asGraphqlError(error: unknown): GraphQLError {
  if (error instanceof GraphQLError) return error;
  throw error;
}
