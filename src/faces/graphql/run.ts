import {
  GraphQLError,
  OperationTypeNode,
  print,
  stripIgnoredCharacters,
  visit,
  type ExecutionResult,
} from 'graphql';
import { createBatchingExecutor } from '@graphql-tools/batch-execute';
import type { ExecutionRequest, Executor } from '@graphql-tools/utils';
import { JsonCaller } from '../../call/json-caller.js';
import type { Service } from '../../call/service.js';
import type { RouteSettings } from '../../config/schema/route.js';
import type { User } from '../../http/exchange.js';
import { asProblem, describeError } from '../../http/problem.js';
import type { JsonObject } from '../../json/value.js';
import type { Log } from '../../observe/log.js';
import type { Scope } from '../../scope/scope.js';
import { abandoned, Budget } from './budget.js';
import type { Member } from './member.js';
import { Pacer } from './pacer.js';
import { readResult } from './result.js';

const MAX_STEPS_IN_CALL = 100;

/** Stitching writes into what it is given, so each further step that is equal reads its own copy from the text. */
interface SharedStep {
  readonly result: Promise<ExecutionResult>;
  hasCopies: boolean;
  text: string;
}

export type Step = ExecutionRequest<JsonObject, Context>;

/** What every resolver gets. */
export type Context = Record<'run', Run>;

/**
 * One request's way to the services. A step is what stitching wants
 * from one service: a root field, the look-up of one node, or that of many entities. Steps that come up together share a call.
 */
export class Run {
  readonly budget: Budget;
  readonly pacer = new Pacer(() => this.#isOver());
  /** Whom the schema's guards judge. */
  readonly user: User | undefined;
  readonly #scope: Scope;
  readonly #routeName: string;
  readonly #log: Log;
  readonly #caller: JsonCaller;
  readonly #batchers = new Map<Service, Executor>();
  readonly #pending = new Map<string, SharedStep>();

  constructor(scope: Scope, route: RouteSettings, log: Log, user: User | undefined) {
    this.user = user;
    this.budget = new Budget(route.aggregation.max_body, scope.memory);
    this.#scope = scope;
    this.#routeName = route.name;
    this.#log = log;
    this.#caller = new JsonCaller(route, scope);
  }

  async step({ service, schema }: Member, step: Step): Promise<ExecutionResult> {
    const { budget } = this;
    if (!budget.spend('steps', 1)) return abandoned();
    const document = visit(step.document, {
      Field: () => void budget.spend('fields', 1),
      // Another service's directive would make this one refuse the whole call.
      Directive: ({ name }) => (schema.getDirective(name.value) ? undefined : null),
    });
    const request = { ...step, document };
    const key = JSON.stringify([service.name, print(document), request.variables]);
    if (!budget.spend('asked', key.length)) return abandoned();
    if (request.operationType === OperationTypeNode.MUTATION) return this.#send(service, request);
    const pending = this.#pending.get(key);
    if (!pending) return this.pacer.inTurn(await this.#share(key, this.#batch(service, request)));
    pending.hasCopies = true;
    const { errors } = await this.pacer.inTurn(await pending.result);
    if (!budget.spendOnCopy(pending.text.length)) return abandoned();
    return { data: JSON.parse(pending.text) as JsonObject | null, errors };
  }

  #share(key: string, asked: Promise<ExecutionResult>): Promise<ExecutionResult> {
    const result = asked.then(({ data = null, errors }) => {
      // Forgotten once answered, since a later mutation of this request may change the object.
      this.#pending.delete(key);
      if (step.hasCopies) step.text = JSON.stringify(data);
      return { data, errors };
    });
    const step: SharedStep = { result, hasCopies: false, text: '' };
    this.#pending.set(key, step);
    return result;
  }

  async #batch(service: Service, request: Step): Promise<ExecutionResult> {
    let batcher = this.#batchers.get(service);
    if (!batcher) {
      const send = (merged: Step): Promise<ExecutionResult> => this.#send(service, merged);
      batcher = createBatchingExecutor(send as Executor, {
        maxBatchSize: MAX_STEPS_IN_CALL,
        cache: false,
        batchScheduleFn: this.pacer.scheduleBatch,
      });
      this.#batchers.set(service, batcher);
    }
    return (await batcher(request)) as ExecutionResult;
  }

  async #send(service: Service, { document, variables, operationType }: Step): Promise<ExecutionResult> {
    if (this.budget.isSpent) return abandoned();
    try {
      const query = stripIgnoredCharacters(print(document));
      const isReadOnly = operationType === OperationTypeNode.QUERY;
      const answer = await this.#caller.post(
        service,
        { query, variables },
        { isReadOnly, marksNumbers: true },
      );
      return this.budget.spend('answered', answer.length) ? readResult(answer) : await abandoned();
    } catch (error) {
      if (this.#isOver()) return abandoned();
      if (!this.#scope.isGivenUp(error)) {
        const fields = { id: this.#scope.caller.id, route: this.#routeName, service: service.name };
        this.#log.warn(fields, describeError(error));
      }
      const { message, status } = asProblem(error, 'The call failed inside the gateway.');
      const extensions = { code: 'SERVICE_FAILED', service: service.name, status };
      return { errors: [new GraphQLError(message, { extensions })] };
    }
  }

  /** Whether a limit was passed, the whole request gets a 503, or its client has left. */
  #isOver(): boolean {
    const { refusal } = this.#scope.memory;
    if (refusal) this.budget.stop(refusal.message);
    return this.budget.isSpent;
  }
}
