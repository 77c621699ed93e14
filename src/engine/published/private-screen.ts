import type { Endpoint } from '../../call/endpoint.js';
import type { Forwarded } from '../../call/forwarder.js';
import type { HeaderMap } from '../../http/exchange.js';
import { HttpProblem } from '../../http/problem.js';
import { parseJson } from '../../json/text.js';
import { isJsonText } from '../../json/validate.js';
import type { Json } from '../../json/value.js';
import type { PrivateField } from '../../model/private-fields.js';
import type { FederatedSchema } from '../../model/schema.js';
import { CallRefused } from '../../scope/refusal.js';
import type { Scope } from '../../scope/scope.js';
import type { PartRequest, Screen } from '../run/fan-out.js';
import { failedPart, isGood, textOf, type Part } from '../run/part.js';
import {
  bytesFor,
  bytesOf,
  contentOf,
  headersFor,
  isJsonType,
  mayBeJson,
  unfilterable,
  valueOf,
  withoutHashes,
  type BodyLimits,
} from './bodies.js';
import type { Exposure, Hidden, Privacy } from './privacy.js';

const NO_BODY = Buffer.alloc(0);
const READABLE_BODY: HeaderMap = { 'accept-encoding': undefined };
const WHOLE_BODY: HeaderMap = { ...READABLE_BODY, range: undefined, 'if-range': undefined };
/** A read's status would tell whether a guess at the ETag is right. A write keeps its conditions, which protect it. */
const WITHOUT_GUESSES: HeaderMap = { ...WHOLE_BODY, 'if-match': undefined, 'if-none-match': undefined };

/** Takes one caller's hidden fields out of each response of a service, before anything else reads it. */
export class PrivateScreen implements Screen {
  /** A service has sent a body that could not be read as JSON. */
  hasRefused = false;
  readonly #schema: FederatedSchema;
  readonly #privacy: Privacy;
  readonly #hidden: Hidden;
  readonly #scope: Scope;
  readonly #limits: BodyLimits;

  constructor(schema: FederatedSchema, privacy: Privacy, hidden: Hidden, scope: Scope, limits: BodyLimits) {
    this.#schema = schema;
    this.#privacy = privacy;
    this.#hidden = hidden;
    this.#scope = scope;
    this.#limits = limits;
  }

  prepare(
    { identifier }: Endpoint,
    { method, path, search, mayShareValue }: PartRequest,
  ): (part: Part) => Part {
    const exposure = this.#exposureAt(identifier, method, path);
    if (!exposure) throw new CallRefused({ status: 404, reason: 'Its document does not declare this path.' });
    // A doctor's list of patients would tell each patient's private `doctorId`.
    const named = this.#privacy.fieldNamedBy(search, exposure.operation, this.#hidden);
    if (named !== undefined)
      throw new CallRefused({ status: 403, reason: `You may not look up by ${named}.` });
    return (part) => {
      this.hasRefused ||= part.status === 502 && part.error !== undefined;
      if (this.#hidden.size === 0 || !part.body?.length) return part;
      if (!isGood(part)) return this.#failure(part);
      if (part.value === undefined) return failedPart(part.endpoint, 502, unfilterable().message);
      const value = this.#privacy.filter(part.value, exposure.root, this.#hidden);
      if (value === part.value) return part;
      const { endpoint, status, headers } = part;
      // Only the value of a join's part is read, so its text is not worth writing again.
      return {
        endpoint,
        status,
        headers,
        body: mayShareValue ? NO_BODY : bytesFor(value),
        isJson: true,
        value,
      };
    };
  }

  hides(property: string): boolean {
    return this.#holdsHidden(this.#privacy.fields.filter((it) => it.property === property));
  }

  /** For a request that one service gets as a proxy would send it. `send` takes headers that replace the client's. */
  async forward(
    identifier: string,
    method: string,
    path: string,
    send: (headers?: HeaderMap) => Promise<Forwarded>,
  ): Promise<Forwarded> {
    const exposure = this.#exposureAt(identifier, method, path) ?? this.#privacy.unknown;
    const isHolder = this.#holdsHidden(exposure.held);
    const usual = isHolder || exposure.root.properties.size > 0 ? WHOLE_BODY : READABLE_BODY;
    const sent = await send(isHolder && method === 'GET' ? WITHOUT_GUESSES : usual);
    if (this.#hidden.size === 0) return sent;
    // A 204, a 304 or an error has the record's ETag too, though it has no record to filter.
    const response = isHolder ? { ...sent, serviceHeaders: withoutHashes(sent.serviceHeaders) } : sent;
    return this.#filtered(response, method, exposure).catch((error: unknown) => {
      this.hasRefused ||= error instanceof HttpProblem && error.status === 502;
      throw error;
    });
  }

  #holdsHidden(fields: readonly PrivateField[]): boolean {
    return fields.some(({ entry }) => this.#hidden.has(entry));
  }

  async #filtered(response: Forwarded, method: string, exposure: Exposure): Promise<Forwarded> {
    const isHolder = this.#holdsHidden(exposure.held);
    const isDescribed = exposure.root.properties.size > 0;
    const { status, stream } = response;
    if (!stream || status === 204 || status === 304) return response;
    const { headers } = stream;
    const replace = (body: Buffer, change = headersFor): Forwarded => ({
      status,
      serviceHeaders: change(body, response.serviceHeaders),
      stream: { ...contentOf(body), address: stream.address, status, headers: change(body, headers) },
    });

    // A write that declares no thing may well answer `OK`.
    const mayBeText = method !== 'GET' && !this.#holdsHidden(exposure.declared) && mayBeJson(headers);
    const mustFilter = status < 300 && isHolder && !mayBeText;
    const isRead = isJsonType(headers) || ((isHolder || isDescribed) && mayBeJson(headers));
    if (!isRead && !mustFilter) return response;
    if (!isRead || status === 206) {
      stream.discard();
      throw unfilterable();
    }
    const bytes = await bytesOf(stream, headers, this.#scope, this.#limits);
    const value = bytes.length === 0 ? null : await valueOf(bytes, headers, this.#scope, this.#limits);
    if (value === undefined && (mustFilter || this.#namesHidden(bytes))) {
      if (status < 300) throw unfilterable();
      return replace(NO_BODY);
    }
    const { root } = status < 300 ? exposure : this.#privacy.unknown;
    const kept = this.#privacy.filter(value ?? null, root, this.#hidden);
    return kept === (value ?? null) ? replace(bytes, (_body, same) => same) : replace(bytesFor(kept));
  }

  #exposureAt(identifier: string, method: string, path: string): Exposure | undefined {
    const operation = this.#schema.paths.find(method, path);
    return operation?.declarations.some(({ endpoint }) => endpoint === identifier)
      ? this.#privacy.exposureOf(operation, identifier)
      : undefined;
  }

  /** An error may quote the record, as a conflict often does. */
  #failure(part: Part): Part {
    const text = textOf(part);
    const { endpoint, status, headers } = part;
    let value: Json;
    try {
      if (!isJsonText(text)) return part;
      value = parseJson(text, this.#scope.memory);
    } catch {
      return { endpoint, status, headers };
    }
    const kept = this.#privacy.filter(value, this.#privacy.unknown.root, this.#hidden);
    return kept === value ? part : { endpoint, status, headers, body: bytesFor(kept) };
  }

  /** Whether a body that could not be parsed has a hidden field's name as a JSON key would. */
  #namesHidden(bytes: Buffer): boolean {
    return this.#privacy.fields.some(
      (it) => this.#hidden.has(it.entry) && bytes.includes(`"${it.property}"`),
    );
  }
}
