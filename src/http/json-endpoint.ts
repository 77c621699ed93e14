import type { Exchange } from './exchange.js';
import { HttpProblem } from './problem.js';

/** A backend that takes all of its calls at one URL, as GraphQL and JSON-RPC do. */
export interface JsonEndpoint {
  readonly answer: (exchange: Exchange) => Promise<void>;
  close(): void;
}

/**
 * Whether the endpoint should go on; OPTIONS is answered here. Auth goes by path and lets OPTIONS by,
 * so no other path, and no OPTIONS request, may ever reach a service.
 */
export function acceptsRequest({ ctx, path, method }: Exchange, methods: readonly string[]): boolean {
  if (path !== '/') throw new HttpProblem(404, 'This route answers only at its own path.');
  if (methods.includes(method)) return true;
  const allow = [...methods, 'OPTIONS'].join(', ');
  if (method !== 'OPTIONS') throw new HttpProblem(405, `This route takes ${allow}.`, { headers: { allow } });
  ctx.status = 204;
  ctx.set('Allow', allow);
  return false;
}
