import { GraphQLBoolean, GraphQLError, GraphQLString, type GraphQLScalarType } from 'graphql';
import { describeFailure, type Failure } from '../../../engine/run/report.js';
import { valueAt } from '../../../engine/run/sender.js';
import { stringifyJson } from '../../../json/text.js';
import { BYTES_PER_TURN, nextTurn } from '../../../json/turns.js';
import { ExactNumber, isJsonObject, ownValue, type Json, type JsonObject } from '../../../json/value.js';
import type { MemoryAccount } from '../../../overload/memory-pool.js';
import type { InnerResult } from '../../inner-requests.js';
import { overLimit } from '../limits.js';
import type { Offered } from './operations.js';
import type { Wanted } from './plan.js';
import { FLOAT, JSON_SCALAR } from './scalars.js';

const MAX_ERRORS = 100;
/** Of a service's own error, which goes along in `extensions`. */
const MAX_ERROR_LENGTH = 16_384;
/** Up to two as text, and one more when it is encoded. */
const BYTES_PER_CHARACTER = 3;
/** Stands for the rest of a list until a later turn writes that. JSON has this character only as an escape. */
const GAP = '\0';

/**
 * Cuts the engine's results to a query, and writes them as JSON. The data is all there by now, so graphql-js's
 * executor would only add its cost for each field.
 */
export class ResultWriter {
  readonly #errors: GraphQLError[] = [];
  readonly #path: (string | number)[] = [];
  readonly #maxLength: number;
  readonly #memory: MemoryAccount;
  #length = 0;
  #pauseAt = BYTES_PER_TURN;
  /** What fills the gaps in the text that was written last. */
  #gaps: (() => string)[] = [];
  /** Those of the root field that is being written, and those of them that have an error by now. */
  #failures: readonly Failure[] = [];
  readonly #reported = new Set<Failure>();

  constructor(maxLength: number, memory: MemoryAccount) {
    this.#memory = memory;
    this.#maxLength = maxLength;
  }

  /** The whole response. Each entry of `fields` is a root field's opening and value. */
  response(fields: readonly string[]): string {
    const errors = this.#errors.length > 0 ? `"errors":${stringifyJson(this.#errors)},` : '';
    return `{${errors}"data":{${fields.join('')}}}`;
  }

  /** For a root field that has no result. */
  refuse({ label, nodes }: Wanted, { message, extensions, nodes: own = nodes }: GraphQLError): string {
    this.#errors.push(new GraphQLError(message, { nodes: own, path: [label], extensions }));
    return 'null';
  }

  /**
   * A root field's value. A long one is a promise, which must settle before the next call.
   * Throws a GraphQLError once the response is too long.
   */
  root(wanted: Wanted, operation: Offered, result: InnerResult): string | Promise<string> {
    const { status, value, text } = result;
    if (status >= 300) return this.refuse(wanted, errorOf(result, operation));
    if (operation.result === 'nothing') return 'true';
    this.#failures = result.failures;
    this.#gaps = [];
    this.#path.splice(0, Infinity, wanted.label);
    const isText = operation.result === 'text' && value !== undefined;
    const nothing =
      wanted.type === JSON_SCALAR && wanted.depth === 0 && operation.method !== 'GET' ? true : null;
    const json = this.#value(
      isText ? stringifyJson(value) : value === undefined ? (text ?? nothing) : value,
      wanted,
      wanted.depth,
    );
    if (this.#gaps.length === 0) return this.#finish(json, wanted);
    return this.#fillGaps(json).then((whole) => this.#finish(whole, wanted));
  }

  #finish(json: string, wanted: Wanted): string {
    this.#path.length = 1;
    for (const failure of this.#failures) if (!this.#reported.has(failure)) this.#fail(failure, wanted, true);
    return json;
  }

  async #fillGaps(json: string): Promise<string> {
    const gaps = this.#gaps.splice(0);
    let whole = '';
    for (const [index, text] of json.split(GAP).entries()) {
      whole += text;
      const fill = gaps[index];
      if (!fill) break;
      if (this.#length > this.#pauseAt) {
        await this.#memory.reserveInAll(BYTES_PER_CHARACTER * this.#length);
        await nextTurn();
        this.#pauseAt = this.#length + BYTES_PER_TURN;
      }
      whole += await this.#fillGaps(fill());
    }
    return whole;
  }

  #value(value: Json, wanted: Wanted, depth: number): string {
    if (value === null) return 'null';
    if (depth > 0) return Array.isArray(value) ? this.#list(value, wanted, depth) : this.#misfit(wanted);
    const { children } = wanted;
    if (!children) return this.#scalar(value, wanted);
    return isJsonObject(value) ? this.#object(value, wanted, children) : this.#misfit(wanted);
  }

  #list(items: readonly Json[], wanted: Wanted, depth: number): string {
    this.#count(5 * items.length);
    return `[${this.#items(items, 0, wanted, depth)}]`;
  }

  #items(items: readonly Json[], from: number, wanted: Wanted, depth: number): string {
    const last = this.#path.push(0) - 1;
    const mayFail = this.#failures.length > 0 && wanted.link !== undefined;
    let json = '';
    let at = from;
    for (; at < items.length && this.#length <= this.#pauseAt; at++) {
      const item = items[at] as Json;
      this.#path[last] = at;
      if (at > 0) json += ',';
      json += (mayFail && item === null && this.#blame(wanted)) || this.#value(item, wanted, depth - 1);
    }
    this.#path.pop();
    return at < items.length ? json + this.#leaveGap(items, at, wanted, depth) : json;
  }

  #leaveGap(items: readonly Json[], from: number, wanted: Wanted, depth: number): string {
    const path = [...this.#path];
    this.#gaps.push(() => {
      this.#path.splice(0, Infinity, ...path);
      return this.#items(items, from, wanted, depth);
    });
    return GAP;
  }

  #object(object: JsonObject, wanted: Wanted, children: readonly Wanted[]): string {
    const lost = this.#failures.length > 0 ? this.#lostFrom(object, children) : undefined;
    // A stub that could not be filled in is a failed join like any other.
    const unfilled = wanted.stubKey === undefined ? undefined : lost?.find(({ link }) => !link);
    if (unfilled && Object.keys(object).every((name) => name === wanted.stubKey))
      return this.#blame(unfilled, wanted) ?? 'null';
    const last = this.#path.push('') - 1;
    let json = '{';
    for (const child of children) {
      this.#path[last] = child.label;
      this.#length += child.label.length + 8;
      json += child.opening;
      if (!child.field) json += `"${child.parent.name}"`;
      else if (lost?.includes(child)) json += this.#blame(child) ?? 'null';
      else json += this.#value(ownValue(object, child.key) ?? null, child, child.depth);
    }
    this.#path.pop();
    return `${json}}`;
  }

  /** The fields that are missing because a call has failed. The engine says only which services failed. */
  #lostFrom(object: JsonObject, children: readonly Wanted[]): Wanted[] {
    const isThere = ({ key }: Wanted): boolean => (ownValue(object, key) ?? null) !== null;
    return children.filter((child) => {
      const { link, providers, key } = child;
      if (!child.field || isThere(child) || !this.#failureOf(child)) return false;
      if (link) {
        const { property, parameter } = link.keys[0];
        return parameter !== undefined || (valueAt(object, property ?? []) ?? null) !== null;
      }
      // A part of a composite is null when it fails. A service that has sent another property has not failed here.
      if (Object.hasOwn(object, key)) return providers[0] === key;
      return !children.some((it) => !it.link && isThere(it) && String(it.providers) === String(providers));
    });
  }

  #scalar(value: Json, wanted: Wanted): string {
    const type = wanted.type as GraphQLScalarType;
    let json: string;
    if (typeof value === 'string' && type === GraphQLString) json = JSON.stringify(value);
    else if (typeof value === 'boolean' && type === GraphQLBoolean) json = String(value);
    else if (typeof value === 'number' && type === FLOAT) json = String(value);
    else if (type === JSON_SCALAR) json = stringifyJson(value);
    else {
      try {
        const fitting = type.serialize(
          value instanceof ExactNumber && type === GraphQLString ? value.digits : value,
        );
        json = typeof fitting === 'number' ? String(fitting) : stringifyJson(fitting);
      } catch {
        return this.#misfit(wanted);
      }
    }
    this.#count(json.length);
    return json;
  }

  /** Aliases can repeat a large value many times. */
  #count(length: number): void {
    this.#length += length;
    if (this.#length > this.#maxLength)
      throw overLimit('The result is larger than max_body. Ask for fewer rows or fields.');
  }

  /** A key stays in its thing's place where the join has failed. */
  #misfit(wanted: Wanted): string {
    const blamed = wanted.link && this.#blame(wanted);
    if (blamed) return blamed;
    const message = `The service gave a value that is no ${String(wanted.field?.type)}, though its document says so.`;
    this.#report(message, wanted, { code: 'UNEXPECTED_VALUE' });
    return 'null';
  }

  #failureOf({ providers }: Wanted): Failure | undefined {
    return this.#failures.find(({ service }) => providers.includes(service));
  }

  /** Reports that a field is missing, and gives its JSON. Undefined if none of its services has failed. */
  #blame(missing: Wanted, shown = missing): string | undefined {
    const failure = this.#failureOf(missing);
    if (failure) this.#fail(failure, shown, false);
    return failure && 'null';
  }

  #fail(failure: Failure, wanted: Wanted, isPartial: boolean): void {
    const { service, status } = failure;
    this.#reported.add(failure);
    const lack = isPartial ? 'The result may be incomplete' : 'This could not be fetched';
    this.#report(`${lack}: ${describeFailure(failure)}.`, wanted, {
      code: codeOf(status),
      service,
      status,
    });
  }

  #report(message: string, { nodes }: Wanted, extensions: Record<string, unknown>): void {
    if (this.#errors.length < MAX_ERRORS)
      this.#errors.push(new GraphQLError(message, { nodes, path: [...this.#path], extensions }));
  }
}

const CODES: Partial<Record<number, string>> = {
  400: 'BAD_USER_INPUT',
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
  404: 'NOT_FOUND',
  422: 'BAD_USER_INPUT',
};

function codeOf(status: number): string {
  return CODES[status] ?? 'SERVICE_FAILED';
}

function errorOf({ status, problem, value, text, failures }: InnerResult, { live }: Offered): GraphQLError {
  // A write to one service comes back as it was sent, without a report that names the service.
  const [only, other] = problem === undefined ? (live?.declarations ?? []) : [];
  const service = failures[0]?.service ?? (other ? undefined : only?.endpoint);
  const body = value ?? text;
  const response = body !== undefined && stringifyJson(body).length <= MAX_ERROR_LENGTH ? body : undefined;
  return new GraphQLError(problem ?? `The service answered ${status}.`, {
    extensions: { code: codeOf(status), service, status, response },
  });
}
