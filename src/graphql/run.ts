import { createBatchingExecutor } from '@graphql-tools/batch-execute';
import type { ExecutionRequest, Executor } from '@graphql-tools/utils';
import {
  GraphQLError,
  OperationTypeNode,
  print,
  stripIgnoredCharacters,
  type ExecutionResult,
} from 'graphql';
import type { RouteSettings } from '../config/route-schema.js';
import type { Exchange } from '../http/exchange.js';
import { describeError, HttpProblem } from '../http/problem.js';
import type { JsonObject } from '../json/value.js';
import type { Log } from '../observe/log.js';
import { JsonCaller } from '../upstream/json-caller.js';
import type { Service } from '../upstream/service.js';
import { overLimit } from './limits.js';
import { readResult } from './result.js';

const MAX_STEPS_IN_CALL = 100;
/** Equal look-ups cost no call, so `max_calls` alone would not end a query that goes round in circles. */
const MAX_STEPS = 5000;

export type Step = ExecutionRequest<JsonObject, Context>;

/** What every resolver gets. */
export type Context = Record<'run', Run>;

/**
 * One request's way to the services. A step is what stitching wants
 * from one service: a root field, or the look-up of one object. Steps that come up together share a call.
 */
export class Run {
  readonly #exchange: Exchange;
  readonly #routeName: string;
  readonly #log: Log;
  readonly #caller: JsonCaller;
  readonly #batchers = new Map<Service, Executor>();
  readonly #pending = new Map<string, Promise<ExecutionResult>>();
  #steps = 0;

  constructor(exchange: Exchange, route: RouteSettings, log: Log) {
    this.#exchange = exchange;
    this.#routeName = route.name;
    this.#log = log;
    this.#caller = new JsonCaller(route, exchange.cancellation, exchange);
  }

  async step(service: Service, request: Step): Promise<ExecutionResult> {
    if (++this.#steps > MAX_STEPS)
      return { errors: [overLimit(`The query needs more than ${MAX_STEPS} look-ups.`)] };
    if (request.operationType === OperationTypeNode.MUTATION) return this.#send(service, request);
    const key = JSON.stringify([service.name, print(request.document), request.variables]);
    let pending = this.#pending.get(key);
    if (!pending) {
      // Forgotten once answered, since a later mutation of this request may change the object.
      pending = this.#batch(service, request).finally(() => this.#pending.delete(key));
      this.#pending.set(key, pending);
    }
    const { data, errors } = await pending;
    // Stitching writes into what it is given.
    return { data: structuredClone(data), errors };
  }

  async #batch(service: Service, request: Step): Promise<ExecutionResult> {
    let batcher = this.#batchers.get(service);
    if (!batcher) {
      const send = (merged: Step): Promise<ExecutionResult> => this.#send(service, merged);
      batcher = createBatchingExecutor(send as Executor, { maxBatchSize: MAX_STEPS_IN_CALL, cache: false });
      this.#batchers.set(service, batcher);
    }
    return (await batcher(request)) as ExecutionResult;
  }

  async #send(service: Service, { document, variables }: Step): Promise<ExecutionResult> {
    try {
      const query = stripIgnoredCharacters(print(document));
      return readResult(await this.#caller.post(service, { query, variables }));
    } catch (error) {
      if (error !== this.#exchange.cancellation.reason) {
        const fields = { id: this.#exchange.id, route: this.#routeName, service: service.name };
        this.#log.warn(fields, describeError(error));
      }
      const { message, status } =
        error instanceof HttpProblem
          ? error
          : { message: 'The call failed inside the gateway.', status: 500 };
      const extensions = { code: 'SERVICE_FAILED', service: service.name, status };
      return { errors: [new GraphQLError(message, { extensions })] };
    }
  }
}
