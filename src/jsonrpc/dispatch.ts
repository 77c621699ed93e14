import type { RouteSettings } from '../config/schema/route.js';
import type { Exchange } from '../http/exchange.js';
import { describeError, HttpProblem } from '../http/problem.js';
import type { Json } from '../json/value.js';
import type { Log } from '../observe/log.js';
import { JsonCaller } from '../upstream/json-caller.js';
import type { Directory } from './directory.js';
import { JsonRpcError, type JsonRpcCall, type JsonRpcContext, type JsonRpcExtensions } from './extensions.js';
import {
  ERRORS,
  idOf,
  invalidRequest,
  readCall,
  readOutcome,
  SERVICE_FAILED,
  writeResponse,
  type Outcome,
} from './messages.js';

export interface DispatchParts {
  route: RouteSettings;
  directory: Directory;
  extensions: JsonRpcExtensions;
  log: Log;
}

/** The calls of one HTTP request. Each passes the hook, then goes to a local method or to its service. */
export class Dispatch {
  readonly #parts: DispatchParts;
  readonly #exchange: Exchange;
  readonly #caller: JsonCaller;

  constructor(parts: DispatchParts, exchange: Exchange) {
    this.#parts = parts;
    this.#exchange = exchange;
    this.#caller = new JsonCaller(parts.route, exchange.cancellation, exchange);
  }

  /** The response as text; none for a notification. A call that fails never fails its neighbours. */
  async respondTo(request: Json): Promise<string | undefined> {
    const call = readCall(request);
    if (typeof call === 'string') return writeResponse(idOf(request), invalidRequest(call));
    const { id } = call;
    try {
      const outcome = await this.#run(call).catch(outcomeOfRefusal);
      return id === undefined ? undefined : writeResponse(id, outcome);
    } catch (error) {
      const fields = { id: this.#exchange.id, route: this.#parts.route.name };
      this.#parts.log.error(fields, `A JSON-RPC hook or method failed: ${describeError(error)}`);
      return id === undefined ? undefined : writeResponse(id, { error: ERRORS.internal });
    }
  }

  async #run(call: JsonRpcCall): Promise<Outcome> {
    const { hook, methods = {} } = this.#parts.extensions;
    const context: JsonRpcContext = { route: this.#parts.route.name, user: this.#exchange.identity?.user };
    const decision = await hook?.(call, context);
    if (decision && 'result' in decision) return { result: decision.result };
    const { method, params } = decision?.call ?? call;
    const local = Object.hasOwn(methods, method) ? methods[method] : undefined;
    return local ? { result: await local(params, context) } : this.#forward({ method, params, id: call.id });
  }

  async #forward({ method, params, id }: JsonRpcCall): Promise<Outcome> {
    const { directory, route, log } = this.#parts;
    const service = await directory.serviceFor(method);
    if (!service) return { error: ERRORS.methodNotFound };
    try {
      // Many servers take a null id for a notification, and would not answer.
      const answer = await this.#caller.post(service, {
        jsonrpc: '2.0',
        method,
        params,
        id: id === null ? 0 : id,
      });
      return id === undefined && answer.status < 300 ? { result: null } : readOutcome(answer);
    } catch (error) {
      if (error !== this.#exchange.cancellation.reason) {
        log.warn({ id: this.#exchange.id, route: route.name, service: service.name }, describeError(error));
      }
      if (!(error instanceof HttpProblem)) return { error: ERRORS.internal };
      return { error: { code: SERVICE_FAILED, message: error.message, data: { status: error.status } } };
    }
  }
}

function outcomeOfRefusal(error: unknown): Outcome {
  if (!(error instanceof JsonRpcError)) throw error;
  return { error: { code: error.code, message: error.message, data: error.data } };
}
