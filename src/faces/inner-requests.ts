import type { IncomingHttpHeaders } from 'node:http';
import { withAuthorization } from '../auth/identity.js';
import { isOverrideHeader } from '../auth/policy/access-policy.js';
import { decompress } from '../call/decompress.js';
import type { Endpoint } from '../call/endpoint.js';
import type { ReadRequest } from '../engine/plan/request.js';
import { mayBeJson, readWhole } from '../engine/run/lone-read.js';
import { failuresIn, type Failure } from '../engine/run/report.js';
import type { Result } from '../engine/run/result.js';
import type { Exchange, HeaderMap } from '../http/exchange.js';
import { OWN_PATH } from '../http/own-routes.js';
import { HttpProblem } from '../http/problem.js';
import { queryValue } from '../http/query.js';
import { parseInTurns } from '../json/long.js';
import { MemoryBudgetError } from '../json/memory-budget.js';
import { MAX_NESTING, NestingError, parseJson, parseScanned, stringifyJson } from '../json/text.js';
import { BYTES_PER_TURN } from '../json/turns.js';
import { scanJsonInTurns } from '../json/validate.js';
import type { Json } from '../json/value.js';
import type { FederatedOperation } from '../model/operations.js';
import { BodyMeter } from '../overload/body-meter.js';
import { matchAsWritten, type PathTest } from '../routing/globs.js';
import { canonicalPath, escapeUnprintable, readingsOf } from '../routing/paths.js';
import { InnerScope } from '../scope/inner-scope.js';
import type { Scope } from '../scope/scope.js';
import { decodeBody, isPlainUtf8 } from '../text/decode.js';
import { requireJson } from './json-endpoint.js';
import type { OwnFaceParts } from './own-faces.js';
import { CONTROL_PARAMETERS } from './rest.js';

/** A request for the merged API that a client has picked inside another, as by a GraphQL field or a tool call. */
export interface InnerRequest extends Pick<ReadRequest, 'method' | 'relationParameters'> {
  /** A path of the route, perhaps with a query. */
  readonly url: string;
  /** Bytes are sent as they are. */
  readonly body?: Json | Buffer;
  /** Absent: `application/json`. */
  readonly contentType?: string;
}

export interface InnerResult {
  readonly status: number;
  /** The body, if it is JSON. It is the caller's to change. */
  readonly value?: Json;
  /** Any other body that is not empty. */
  readonly text?: string;
  /** Why the gateway has no response to give. A client may see it. */
  readonly problem?: string;
  readonly failures: readonly Failure[];
  /** A service's own, if the response is one service's. A redirect has its `location` here. */
  readonly headers?: HeaderMap;
  /** The services' `Set-Cookie` headers. */
  readonly cookies?: readonly string[];
}

type Callable = Pick<FederatedOperation, 'method' | 'path'> &
  Partial<Pick<FederatedOperation, 'declarations'>>;

/** These speak of the outer request's body, protocol or response, and would be wrong for an inner one. */
const OUTER_HEADER =
  /^(?:content-|if-|mcp-|x-aggregator-|(?:accept|accept-encoding|transfer-encoding|range|(?:repr-)?digest|last-event-id)$)/;
const FORBIDDEN_PARAMETERS = [...CONTROL_PARAMETERS, '_method'];
/** What Node allows the head of a client's own request. */
const MAX_URL_LENGTH = 16_384;

/** Makes inner requests, and judges each as the client's own. */
export class InnerRequests {
  readonly #parts: OwnFaceParts;
  readonly #withholdsCredentials: boolean;
  readonly #isIncluded: PathTest;
  readonly #isExcluded: PathTest;

  /** With `withholdsCredentials`, no service gets the client's token, password or cookies. */
  constructor(parts: OwnFaceParts, { withholdsCredentials = false } = {}) {
    this.#parts = parts;
    this.#withholdsCredentials = withholdsCredentials;
    this.#isIncluded = matchAsWritten(parts.route.includes);
    this.#isExcluded = matchAsWritten(parts.route.excludes);
  }

  /** Throws unless the outer request may write. `make` checks this too, but answers only for its own request. */
  admitWrite(exchange: Exchange): void {
    if (exchange.method !== 'POST')
      throw new HttpProblem(405, 'A write must be posted.', { headers: { allow: 'POST' } });
    requireJson(exchange);
    this.#parts.auth.refuseForeignWrite(exchange);
  }

  /** Whether the route's `includes` and `excludes` leave the path to the merged API. */
  isServed(method: string, path: string): boolean {
    if (readingsOf(path).some((reading) => `${reading}/`.startsWith(OWN_PATH))) return false;
    const isComposite = this.#parts.federation.planner.isComposite(method, path);
    return isComposite || (this.#isIncluded(path) && !this.#isExcluded(path));
  }

  /** Whether the caller could make a request for this template. A composite has no `declarations`. */
  async mayMake(operation: Callable, exchange: Exchange, scope: Scope): Promise<boolean> {
    const { method, path, declarations } = operation;
    if (!this.isServed(method, path)) return false;
    await this.#recognise(exchange, scope);
    try {
      if (!scope.guard.admits(scope, method, path, '')) return false;
    } catch (error) {
      if (error instanceof HttpProblem) return false;
      throw error;
    }
    const served = this.#parts.endpoints.filter(({ settings }) => !settings.join_only);
    return !declarations || this.#mayCallAny(served, operation, scope);
  }

  /** Whether a join could make this call for the caller. */
  async mayJoin(operation: Callable, exchange: Exchange, scope: Scope): Promise<boolean> {
    await this.#recognise(exchange, scope);
    return this.#mayCallAny(this.#parts.endpoints, operation, scope);
  }

  async #mayCallAny(endpoints: readonly Endpoint[], operation: Callable, scope: Scope): Promise<boolean> {
    const { method, declarations = [] } = operation;
    for (const { identifier, service, pathFor } of endpoints) {
      const path = declarations.some((it) => it.endpoint === identifier)
        ? pathFor(operation.path)
        : undefined;
      if (path && !(await scope.guard.judge(scope, { service, method, path, search: '' }))) return true;
    }
    return false;
  }

  async #recognise(exchange: Exchange, scope: Scope): Promise<void> {
    if (!exchange.identity) await scope.once(this, () => scope.guard.recognise(scope));
  }

  /** A refusal or a failure is a result. It throws only if the outer request was given up or shed, or for a bug. */
  async make(request: InnerRequest, exchange: Exchange, scope: Scope): Promise<InnerResult> {
    try {
      return await this.#make(request, exchange, scope);
    } catch (error) {
      const refusal = scope.cancellation.reason ?? scope.memory.refusal;
      if (refusal) throw refusal;
      if (error instanceof MemoryBudgetError) return { status: 502, problem: error.message, failures: [] };
      if (!(error instanceof HttpProblem)) throw error;
      return { status: error.status, problem: error.message, failures: failuresIn(error.headers) };
    }
  }

  async #make(request: InnerRequest, exchange: Exchange, outer: Scope): Promise<InnerResult> {
    const { method, relationParameters } = request;
    const { path, search } = splitUrl(request.url);
    if (method !== 'GET') this.admitWrite(exchange);
    if (!exchange.identity) await this.#recognise(exchange, outer);
    const { body: given } = request;
    const body = given === undefined || Buffer.isBuffer(given) ? given : Buffer.from(stringifyJson(given));
    const scope = new InnerScope(outer, this.#callerFor(exchange, request, body));
    if (!this.isServed(method, path)) throw noOperation();
    if (!scope.guard.admits(scope, method, path, search))
      throw new HttpProblem(403, `The gateway does not let you call ${method} ${path}.`);
    const { prefix } = exchange;
    const result = await this.#parts.engine.read(
      {
        method,
        prefix,
        path,
        isBare: false,
        search,
        body,
        strategy: 'merge',
        relationParameters,
        takesValue: true,
      },
      scope,
    );
    if (!result) throw noOperation();
    const { status, headers, serviceHeaders } = result;
    const cookies = [serviceHeaders?.['set-cookie'] ?? [], headers?.['Set-Cookie'] ?? []].flat();
    const { value, text } = await this.#bodyOf(result, scope);
    const passed = headers?.Location ? { location: headers.Location } : serviceHeaders;
    return { status, value, text, headers: passed, failures: failuresIn(headers), cookies };
  }

  #callerFor(exchange: Exchange, { method, contentType }: InnerRequest, body: Buffer | undefined): Exchange {
    const headers: IncomingHttpHeaders = { accept: 'application/json' };
    for (const name of Object.keys(exchange.headers))
      if (!OUTER_HEADER.test(name) && !isOverrideHeader(name)) headers[name] = exchange.headers[name];
    if (body) {
      headers['content-type'] = contentType ?? 'application/json';
      headers['content-length'] = String(body.length);
    }
    const caller = Object.assign({}, exchange, { method, headers });
    if (this.#withholdsCredentials) {
      caller.withheldAuthorization = caller.authorization;
      caller.authorization = caller.cookie = undefined;
      caller.identity &&= withAuthorization(caller.identity, undefined);
    }
    return caller;
  }

  async #bodyOf(result: Result, { memory }: Scope): Promise<Pick<InnerResult, 'value' | 'text'>> {
    const { json, stream, serviceHeaders = {} } = result;
    if (result.value !== undefined) return { value: result.value };
    if (json !== undefined) return { value: parseJson(json.toString(), memory) };
    const { max_body: maxBytes, timeout } = this.#parts.route.aggregation;
    const meter = new BodyMeter(memory);
    let { bytes } = result;
    if (stream?.isComplete && stream.body.length <= maxBytes) bytes = stream.body;
    else if (stream) {
      const arriving = { headers: serviceHeaders, toStream: () => stream.toStream() };
      bytes = await readWhole(arriving, maxBytes, timeout, meter).catch((error: unknown) => {
        throw error instanceof HttpProblem
          ? error
          : new HttpProblem(502, 'The service broke off its answer.');
      });
    }
    if (!bytes?.length) return {};
    const encoding = serviceHeaders['content-encoding'];
    const plain = encoding ? await decompress(bytes, String(encoding), maxBytes, meter) : bytes;
    const type = serviceHeaders['content-type']?.toString() ?? '';
    const isLong = plain.length > BYTES_PER_TURN && mayBeJson(serviceHeaders) && isPlainUtf8(plain, type);
    const value = isLong ? await readLongJson(plain, memory) : undefined;
    if (value !== undefined) return { value };
    const text = decodeBody(plain, type);
    try {
      if (mayBeJson(serviceHeaders)) return { value: parseJson(text, memory) };
    } catch (error) {
      if (!(error instanceof SyntaxError || error instanceof NestingError)) throw error;
    }
    return { text };
  }
}

/** Undefined if it is not JSON, or is nested too deep. */
async function readLongJson(bytes: Buffer, memory: Scope['memory']): Promise<Json | undefined> {
  const facts = await scanJsonInTurns(bytes);
  if (!facts.isValid || facts.depth > MAX_NESTING) return undefined;
  await memory.reserve(facts.parsedBytes);
  return parseInTurns(bytes, (text) => parseScanned(text, facts));
}

function splitUrl(given: string): Pick<ReadRequest, 'path' | 'search'> {
  if (!/^\/(?![/\\])[^#]*$/.test(given))
    throw new HttpProblem(
      400,
      'The path must start with one slash, as /orders/7 does, and have no host or #.',
    );
  const url = escapeUnprintable(given);
  if (url.length > MAX_URL_LENGTH)
    throw new HttpProblem(414, `The path and its query are longer than ${MAX_URL_LENGTH} characters.`);
  const mark = url.indexOf('?');
  const search = mark === -1 ? '' : url.slice(mark);
  const control = FORBIDDEN_PARAMETERS.find((name) => queryValue(search, name) !== undefined);
  if (control) throw new HttpProblem(400, `The parameter ${control} can't be used here. Leave it out.`);
  return { path: canonicalPath(mark === -1 ? url : url.slice(0, mark)), search };
}

function noOperation(): HttpProblem {
  return new HttpProblem(404, 'The API has no such operation.');
}
