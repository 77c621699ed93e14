import { execute } from 'graphql';
import { createHandler } from 'graphql-http';
import type { RouteSettings } from '../config/schema/route.js';
import type { Exchange } from '../http/exchange.js';
import { acceptsRequest, readJsonBody, sendJsonText, type JsonEndpoint } from '../http/json-endpoint.js';
import { HttpProblem } from '../http/problem.js';
import type { Log } from '../observe/log.js';
import { decodeBody } from '../text/decode.js';
import type { Outbound } from '../upstream/outbound.js';
import { servePlayground } from './playground.js';
import { prepare } from './prepare.js';
import { Run, type Context } from './run.js';
import { Supergraph } from './supergraph.js';

/** The backend of a `graphql` route. */
export function createGraphqlEndpoint(
  route: RouteSettings,
  settings: NonNullable<RouteSettings['graphql']>,
  outbound: Outbound,
  log: Log,
): JsonEndpoint {
  const supergraph = new Supergraph(route, settings.services, outbound, log);
  const handle = createHandler<Exchange, undefined, Context>({
    async onSubscribe({ raw: exchange }, params) {
      const prepared = await prepare(params, supergraph, settings.max_depth);
      return 'document' in prepared
        ? { ...prepared, contextValue: { run: new Run(exchange, route, log) } }
        : prepared;
    },
    execute: (args) => Promise.race([(args.contextValue as Context).run.budget.refusal, execute(args)]),
  });

  async function answer(exchange: Exchange): Promise<void> {
    if (!acceptsRequest(exchange, ['GET', 'POST'])) return;
    const { ctx, method, search } = exchange;
    if (settings.playground && (await servePlayground(exchange, route.name))) return;
    const [text, { status, headers = {} }] = await handle({
      method,
      // The handler would cut the query at a second question mark.
      url: `?${search.slice(1).replaceAll('?', '%3F')}`,
      headers: { accept: ctx.req.headers.accept, 'content-type': 'application/json' },
      body: method === 'POST' ? decodeBody(await readJsonBody(exchange)) : null,
      raw: exchange,
      context: undefined,
    });
    if (text === null) {
      throw new HttpProblem(
        status,
        'Accept must allow application/graphql-response+json or application/json.',
      );
    }
    ctx.set(headers);
    await sendJsonText(exchange, status, text);
  }

  return { answer, close: () => supergraph.close() };
}
