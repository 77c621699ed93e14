import type Router from '@koa/router';
import type { DefaultState } from 'koa';
import type { Exchange } from './exchange.js';
import { HttpProblem } from './problem.js';

export const OWN_PATH = '/_gateway/';

/** The router of a route's `_gateway/` pages. Its paths start below that: `/login`, `/docs`. */
export type OwnRouter = Router<DefaultState, { exchange: Exchange }>;

type OwnContext = Parameters<ReturnType<OwnRouter['routes']>>[0];

export async function serveOwnPage(router: OwnRouter, exchange: Exchange): Promise<void> {
  const path = exchange.path.slice(OWN_PATH.length - 1);
  const ctx = Object.assign(exchange.ctx, { exchange, newRouterPath: path }) as unknown as OwnContext;
  await router.routes()(ctx, () => {
    const allow = router
      .match(path, exchange.method)
      .path.flatMap(({ methods }) => methods)
      .join(', ');
    if (allow === '') throw new HttpProblem(404, 'The gateway has no such page.');
    throw new HttpProblem(405, `This page takes ${allow}.`, { headers: { allow } });
  });
}
