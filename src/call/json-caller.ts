import type { RouteSettings } from '../config/schema/route.js';
import type { Cancellation } from '../http/cancellation.js';
import { HttpProblem } from '../http/problem.js';
import { parseInTurns } from '../json/long.js';
import { SINGLE_USE_BUDGET } from '../json/memory-budget.js';
import { MAX_NESTING, parseMarked, parseScanned, stringifyJson } from '../json/text.js';
import { BYTES_PER_TURN } from '../json/turns.js';
import { scanJsonInTurns } from '../json/validate.js';
import type { Json } from '../json/value.js';
import { BodyMeter } from '../overload/body-meter.js';
import { Scope } from '../scope/scope.js';
import { decodeBody, isPlainUtf8 } from '../text/decode.js';
import { CARRIED_HEADERS, outgoingHeaders } from './headers.js';
import type { Service } from './service.js';
import { passCookies } from './service-cookies.js';

export interface JsonAnswer {
  status: number;
  /** Of the body, in bytes. */
  length: number;
  /** Absent if the body is not JSON, or is nested too deep. */
  value?: Json;
}

/** Posts JSON to services' own URLs, for one request or one background job, within `max_body`. */
export class JsonCaller {
  readonly #route: RouteSettings;
  readonly #cancellation: Cancellation;
  readonly #scope: Scope | undefined;
  #bytes = 0;

  /** `owner` is the request's scope, or what stops the job. */
  constructor(route: RouteSettings, owner: Scope | Cancellation) {
    this.#route = route;
    this.#cancellation = owner instanceof Scope ? owner.cancellation : owner;
    if (!(owner instanceof Scope)) return;
    this.#scope = owner;
    owner.memory.deadline ??= performance.now() + route.timeout;
  }

  /** A call that `isReadOnly` is tried again like a GET. With `marksNumbers`, the value is that of `parseMarked`. */
  async post(
    service: Service,
    message: unknown,
    { isReadOnly = false, marksNumbers = false } = {},
  ): Promise<JsonAnswer> {
    const { aggregation, timeout, no_buffer: noBuffer } = this.#route;
    const scope = this.#scope;
    const meter = scope && new BodyMeter(scope.memory);
    const carried =
      scope && outgoingHeaders(scope.caller, [...CARRIED_HEADERS, ...aggregation.forward_headers]);
    const { status, headers, body, source } = await service.fetch(
      {
        method: 'POST',
        path: '',
        search: '',
        headers: {
          ...carried,
          accept: 'application/json',
          'content-type': 'application/json',
          'content-length': undefined,
        },
        body: Buffer.from(stringifyJson(message)),
        timeout,
        mayRetry: !noBuffer,
        isReadOnly,
        scope,
        isAdmitted: true,
        meter,
        cancellation: this.#cancellation,
      },
      aggregation.max_body,
    );
    if (scope && aggregation.forward_headers.includes('cookie'))
      passCookies(scope, headers, service, this.#route);
    // All the answers are held until the last is in.
    if (this.#bytes + body.length > aggregation.max_body) {
      throw new HttpProblem(502, 'The answers of the services are together larger than max_body.');
    }
    this.#bytes += body.length;
    await meter?.cover(body.length);
    const type = String(headers['content-type'] ?? '');
    const json = isPlainUtf8(body, type) ? body : Buffer.from(decodeBody(body, type));
    const facts = await scanJsonInTurns(json);
    // This one charge covers the parsed value, and its part of the gateway's response.
    if (scope) await scope.memory.reserve(facts.parsedBytes);
    else SINGLE_USE_BUDGET.take(facts.parsedBytes);
    if (scope && status === 200 && !facts.isValid && /^\s*[^\s[{]/.test(json.toString('utf8', 0, 1024)))
      source?.reportUnusable?.();
    if (!facts.isValid || facts.depth > MAX_NESTING) return { status, length: body.length };
    const parse = (text: string): Json => (marksNumbers ? parseMarked : parseScanned)(text, facts);
    const value = json.length > BYTES_PER_TURN ? await parseInTurns(json, parse) : parse(json.toString());
    return { status, length: body.length, value };
  }
}
