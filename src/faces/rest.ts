import { isPublished, type RouteSettings } from '../config/schema/route.js';
import type { Engine } from '../engine/engine.js';
import {
  declineMethod,
  methodFor,
  noControls,
  notPublished,
  type ReadRequest,
} from '../engine/plan/request.js';
import type { Exchange, HeaderMap } from '../http/exchange.js';
import { wantsHtml } from '../http/pages.js';
import { queryValue, withoutParameters } from '../http/query.js';
import { matchAsWritten } from '../routing/globs.js';
import type { Scope } from '../scope/scope.js';
import type { Face } from './face.js';

const CONTROL_HEADERS = 'X-Aggregator-Mode, X-Aggregator-Targets, X-Aggregator-Strategy';

const CONTROLS = {
  mode: ['x-aggregator-mode', 'aggregator_mode'],
  targets: ['x-aggregator-targets', 'aggregator_targets'],
  strategy: ['x-aggregator-strategy', 'aggregator_strategy'],
} as const;

export const CONTROL_PARAMETERS = Object.values(CONTROLS).map(([, parameter]) => parameter);

/** Takes the requests that ask for aggregation to the engine. `plain` gets the others, and those that no service declares. */
export function createRestFace(route: RouteSettings, engine: Engine, plain: Face): Face {
  if (isPublished(route)) return (exchange, scope) => answerPublished(engine, exchange, scope);
  const { federation } = engine;
  const [isIncluded, isExcluded] = [matchAsWritten(route.includes), matchAsWritten(route.excludes)];

  /** With `varies`, the controls could have changed the response, even if that is an error or the upstream's. */
  function read(exchange: Exchange, scope: Scope, varies: boolean): ReturnType<Face> {
    return engine.read(requestOf(exchange), scope).then(
      (result) => {
        // The status page reads a failure from the response, which keeps its headers only if one was set on it.
        const isComplete = result?.headers?.['X-Aggregator-Failed'] === undefined;
        if (varies) varyByControls(exchange, isComplete ? result?.serviceHeaders : undefined);
        return result ?? plain(exchange, scope);
      },
      (error: unknown) => {
        if (varies) varyByControls(exchange);
        throw error;
      },
    );
  }

  return (exchange, scope) => {
    const { method, path } = exchange;
    if (exchange.upgradeHead) return plain(exchange, scope);
    if (federation?.planner.isComposite(method, path)) return read(exchange, scope, false);
    if (!isIncluded(path) || isExcluded(path)) return plain(exchange, scope);
    const mayFanOut = route.allowed_methods.includes(methodFor(method, route));
    const varies = mayFanOut || federation !== undefined;
    const mode = readControl(exchange, 'mode').toLowerCase();
    if (mode === 'aggregate' || (route.aggregation.always && (mode === '' || route.upstream === undefined)))
      return read(exchange, scope, varies);
    if (varies) varyByControls(exchange);
    if (!mayFanOut) declineMethod(route);
    return plain(exchange, scope);
  };
}

/** Adds to a service's headers where there are some, since Node writes those faster if none was set before. */
function varyByControls({ ctx }: Exchange, headers?: HeaderMap): void {
  if (!headers) return ctx.append('Vary', CONTROL_HEADERS);
  headers.vary = headers.vary ? [headers.vary, CONTROL_HEADERS].flat().join(', ') : CONTROL_HEADERS;
}

/** A published route has no plain requests. */
async function answerPublished(engine: Engine, exchange: Exchange, scope: Scope): ReturnType<Face> {
  if (exchange.upgradeHead) throw notPublished();
  if (!['', 'aggregate'].includes(readControl(exchange, 'mode').toLowerCase())) throw noControls();
  return engine.read(requestOf(exchange), scope);
}

function requestOf(exchange: Exchange): ReadRequest {
  const { ctx, client, headers, method, prefix, path, isBare, search, body } = exchange;
  const targets = readControl(exchange, 'targets');
  return {
    method,
    prefix,
    path,
    isBare,
    search: withoutParameters(search, CONTROL_PARAMETERS),
    body,
    strategy: readControl(exchange, 'strategy').toLowerCase() || undefined,
    targets: targets === '' ? undefined : targets.split(',').flatMap((name) => name.trim() || []),
    url: { root: client.prefix, search },
    wantsPage: path === '/' && wantsHtml(ctx),
    announcedMethod: method === 'OPTIONS' ? headers['access-control-request-method'] : undefined,
  };
}

/** A control's value, or '' without one. The header wins over the query parameter. */
function readControl({ headers, search }: Exchange, control: keyof typeof CONTROLS): string {
  const [header, parameter] = CONTROLS[control];
  const value = headers[header];
  // Node reads header bytes as Latin-1, and clients send an identifier as UTF-8.
  if (typeof value === 'string' && value !== '')
    return /[\x80-\xff]/.test(value) ? Buffer.from(value, 'latin1').toString() : value;
  return queryValue(search, parameter)?.trim() ?? '';
}
