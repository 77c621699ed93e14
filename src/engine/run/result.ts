import { restrictionsOf, strictestCacheControl } from '../../http/cache-control.js';
import type { HeaderMap } from '../../http/exchange.js';
import { HttpProblem } from '../../http/problem.js';
import type { HttpResponse, OwnHeaders } from '../../http/response.js';
import { stringifyInTurns } from '../../json/long.js';
import { stringifyJson } from '../../json/text.js';
import { LARGE_CHARGE_BYTES } from '../../json/turns.js';
import { isJsonText } from '../../json/validate.js';
import type { Json } from '../../json/value.js';
import type { FanOut } from './fan-out.js';
import type { Gathered } from './gathered.js';
import type { MergeRules } from './merge.js';
import { isGood, isRequiredAndFailed, statusOf, textOf, type Part } from './part.js';
import { reportOn } from './report.js';
import { merge, type JsonBody, type Strategy } from './strategies.js';

/** What a read of the merged API gives. Whoever gets one with a `stream` must read or discard it. */
export interface Result extends HttpResponse {
  /** In place of `json`, for a request that has `takesValue`. */
  readonly value?: Json;
}

/** Makes the result from what the calls brought. Without a `value`, the strategy makes the body from the parts. */
export async function resultOf(
  fanOut: FanOut,
  gathered: Gathered,
  strategy: Strategy,
  rules: MergeRules,
  takesValue = false,
): Promise<Result> {
  const { parts, value, decisive } = gathered;
  const { lone } = fanOut;
  const { memory } = fanOut.scope;
  if (memory.refusal) throw memory.refusal;
  const lonePart = lone && parts.find(({ endpoint }) => endpoint === lone.service.endpoint);
  if (lone?.status !== undefined && lonePart && isPassedOn(lonePart, lone.status, gathered)) {
    if (lone.status < 400 && fanOut.fatalPart) return failure(fanOut, 502, [fanOut.fatalPart]);
    if (lone.hasMissedInclude(lonePart)) fanOut.failures.set(lonePart.endpoint, 502);
    if (lone.status >= 400) fanOut.failures.set(lonePart.endpoint, lone.status);
    return lone.passOn(fanOut.failures.size > 0 && lone.status < 400 ? headersOf(fanOut) : reportOn(fanOut));
  }
  if (lonePart && !isGood(lonePart)) fanOut.fail(lonePart);

  if (decisive) {
    fanOut.failures.set(decisive.endpoint, decisive.status);
    const advice: OwnHeaders = {};
    for (const name of ['www-authenticate', 'retry-after']) {
      const header = decisive.headers?.[name];
      if (header !== undefined) advice[name] = header;
    }
    return failure(fanOut, decisive.status, [decisive], advice);
  }
  if (fanOut.fatalPart) return failure(fanOut, statusOf([fanOut.fatalPart], 'fail'), [fanOut.fatalPart]);
  const status = statusOf(parts, fanOut.policy);
  if (strategy === merge && parts.some(isRequiredAndFailed))
    return failure(fanOut, status, parts.filter(isRequiredAndFailed));
  if (strategy === merge && parts.length > 0 && !parts.some(isGood)) return failure(fanOut, status, parts);

  if (takesValue && value !== undefined)
    return { status, headers: headersOf(fanOut), serviceHeaders: lone?.headersForChangedBody(), value };
  let json: JsonBody;
  if (value === undefined) json = await strategy.combine(parts, rules, memory);
  else json = memory.bytes > LARGE_CHARGE_BYTES ? await stringifyInTurns(value) : stringifyJson(value);
  if (memory.refusal) throw memory.refusal as Error;
  if (!lone || !lonePart || !isGood(lonePart)) return jsonResult(status, headersOf(fanOut), json);
  const headers = headersOf(fanOut);
  for (const { vary } of fanOut.received)
    if (vary) headers.Vary = `${String(headers.Vary ?? '')},${String(vary)}`;
  return jsonResult(status === 200 ? lonePart.status : status, headers, json, lone.headersForChangedBody());
}

/** Whether a lone service's response, which had this status, goes to the client as it came. */
function isPassedOn(part: Part, status: number, { parts, decisive, isUnchanged }: Gathered): boolean {
  const others = parts.filter((other) => other !== part);
  if (others.some(isRequiredAndFailed)) return false;
  if (status >= 400) return part === decisive || !others.some(isGood);
  // A body that is not JSON has failed as a part, and one that streams is empty there.
  return isUnchanged === true || !isGood(part) || !part.body?.length;
}

/** An aggregate's own headers: the report, the services' cookies, and how it may be cached. */
export function headersOf(fanOut: FanOut): OwnHeaders {
  const { failures, scope, lone, received } = fanOut;
  const sources = failures.size > 0 ? [...received, { 'cache-control': 'no-store' }] : received;
  const isPrivate = scope.caller.identity !== undefined;
  const cacheControl = (lone ? strictestCacheControl : restrictionsOf)(sources, isPrivate);
  const headers = reportOn(fanOut);
  if (cacheControl) headers['Cache-Control'] = cacheControl;
  if (scope.cookies) headers['Set-Cookie'] = scope.cookies;
  return headers;
}

function jsonResult(status: number, headers: OwnHeaders, json: JsonBody, serviceHeaders?: HeaderMap): Result {
  // A lone service's own JSON type stays, less a charset that the new body may not have.
  const ownType =
    serviceHeaders && /^application\/[\w.-]+\+json/i.exec(String(serviceHeaders['content-type']));
  headers['Content-Type'] = ownType?.[0] ?? 'application/json';
  return { status, headers, serviceHeaders, json };
}

/** For an aggregate that has nothing to show: the deciding service's own JSON error if there is one, or else a problem. */
function failure(fanOut: FanOut, status: number, causes: readonly Part[], more?: OwnHeaders): Result {
  const headers = Object.assign(headersOf(fanOut), more);
  const own = fanOut.fatalPart
    ? undefined
    : causes.find((part) => part.status === status && isJsonText(textOf(part)));
  if (own) return jsonResult(status, headers, textOf(own));
  const reasons = causes.map(
    (part) => `${part.endpoint.identifier}: ${part.error ?? `The status was ${part.status}.`}`,
  );
  throw new HttpProblem(status, reasons.join(' '), { headers });
}
