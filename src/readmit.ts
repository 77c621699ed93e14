import { ServerResponse } from 'node:http';
import type { CompiledConfig, OpenRequest } from './compiled-config.js';
import { locate } from './gateway.js';
import type { Exchange, Identity } from './http/exchange.js';
import { OWN_PATH } from './http/own-routes.js';
import { asProblem } from './http/problem.js';
import { admitOverrides } from './overrides.js';
import { Scope } from './scope/scope.js';

/** `unsure`: the credentials can't be checked just now, as while a provider is down. */
export type Readmission = 'admitted' | 'refused' | 'unsure';

/** Judges a request that is under way by another config, through the same stages, but as if nothing had expired. */
export async function readmit(
  { exchange, scope }: OpenRequest,
  config: CompiledConfig,
): Promise<Readmission> {
  if (!exchange || !scope) return 'admitted';
  const attempt = (known?: Identity): Promise<Readmission> =>
    isAdmitted(exchange, scope, config, known).then(
      (isAllowed) => (isAllowed ? 'admitted' : 'refused'),
      (error: unknown) => (asProblem(error).status < 500 ? 'refused' : 'unsure'),
    );
  const verdict = await attempt();
  // The new rules can still be applied to whom the old config took the caller for.
  return verdict === 'unsure' && (await attempt(exchange.identity)) === 'refused' ? 'refused' : verdict;
}

async function isAdmitted(
  earlier: Exchange,
  earlierScope: Scope,
  config: CompiledConfig,
  known: Identity | undefined,
): Promise<boolean> {
  const { ctx, identity } = earlier;
  const { route, client, path } = locate(ctx.req, config);
  // What was open to everyone may finish when its route has gone.
  if (!route) return identity === undefined;
  const { prefix, auth, guard } = route;
  const exchange: Exchange = {
    ...earlier,
    // What the stages write must not reach the client, whose response has begun.
    ctx: ctx.app.createContext(ctx.req, new ServerResponse(ctx.req)),
    client,
    prefix,
    path: path.slice(prefix.length) || '/',
    isBare: path === prefix,
    authorization: ctx.req.headers.authorization,
    identity: known,
    earlier: { identity },
  };
  if (route.ownFaces.has(exchange.path)) {
    if (!(await auth.admitToFace(exchange)).isAllowed) return false;
  } else if (exchange.path.startsWith(OWN_PATH)) {
    if (identity && !(await auth.admitToOwnPage(exchange)).isAllowed) return false;
  } else {
    if ((await admitOverrides(exchange, route, config.table))?.isAllowed === false) return false;
    if (!(await auth.admit(exchange)).isAllowed) return false;
  }
  if (identity && !exchange.identity) await auth.recognise(exchange);
  return (await guard.judgeAgain(new Scope(exchange, route), earlierScope)) === undefined;
}
