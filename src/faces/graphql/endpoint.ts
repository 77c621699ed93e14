import { execute } from 'graphql';
import { createHandler } from 'graphql-http';
import type { RouteAuth } from '../../auth/route-auth.js';
import type { Outbound } from '../../call/outbound.js';
import type { RouteSettings } from '../../config/schema/route.js';
import type { Exchange } from '../../http/exchange.js';
import type { HttpResponse } from '../../http/response.js';
import { stringifyInTurns } from '../../json/long.js';
import type { Json } from '../../json/value.js';
import type { Log } from '../../observe/log.js';
import type { Scope } from '../../scope/scope.js';
import { screenRequest, type JsonEndpoint } from '../json-endpoint.js';
import { readAsked, readParameter, respondTo, type Asked } from './http.js';
import { bytesToParse } from './limits.js';
import { servePlayground } from './playground.js';
import { prepare } from './prepare.js';
import { Run, type Context } from './run.js';
import { Supergraph } from './supergraph.js';

/** The face of a `graphql` route. */
export function createGraphqlEndpoint(
  route: RouteSettings,
  settings: NonNullable<RouteSettings['graphql']>,
  outbound: Outbound,
  log: Log,
  auth: RouteAuth,
): JsonEndpoint {
  const supergraph = new Supergraph(route, settings.services, outbound, log);
  const handle = createHandler<Asked, Scope, Context>({
    async onSubscribe({ raw: asked, context: scope }, params) {
      const readVariables = (): Json | undefined => readParameter('variables', asked);
      await scope.memory.reserve(bytesToParse(params.query));
      const prepared = await prepare(params, readVariables, supergraph, settings.max_depth);
      if (!('document' in prepared)) return prepared;
      const user = supergraph.schema?.hasGuards ? await auth.admittedUser(scope.caller) : undefined;
      return { ...prepared, contextValue: { run: new Run(scope, route, log, user) } };
    },
    execute: (args) => Promise.race([(args.contextValue as Context).run.budget.refusal, execute(args)]),
    async onOperation({ raw: asked }, _args, result) {
      asked.result = await stringifyInTurns(result);
      return { data: null };
    },
  });

  async function answer(exchange: Exchange, scope: Scope): Promise<HttpResponse | undefined> {
    const early = screenRequest(exchange, ['GET', 'POST']);
    if (early) return early;
    if (settings.playground && (await servePlayground(exchange, route.name))) return undefined;
    return respondTo(handle, await readAsked(exchange, scope), exchange.headers.accept, scope);
  }

  return {
    answer,
    query: (body, scope) => respondTo(handle, { search: '', body }, 'application/json', scope),
    warnings: () => supergraph.started.then(() => supergraph.gaps),
    close: () => supergraph.close(),
  };
}
