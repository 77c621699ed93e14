import type { Handler } from '../http/handler.js';

/** The key under which a handler that documents itself carries its OpenAPI document. */
export const DOCUMENT = Symbol('document');

/** The name in `service:<name>`, if the upstream is written so. */
export function serviceNameOf(upstream: unknown): string | undefined {
  return typeof upstream === 'string' ? /^service:(.+)/.exec(upstream)?.[1] : undefined;
}

/** For `api.shop.hello`, the most specific of that name, `api.shop`, `api` and `*`. */
export function findHandler(name: string, registered: ReadonlyMap<string, Handler>): Handler | undefined {
  const dot = name.lastIndexOf('.');
  return (
    registered.get(name) ?? (dot < 0 ? registered.get('*') : findHandler(name.slice(0, dot), registered))
  );
}

/** The document of the handler that answers for an upstream just now, if it has one. */
export function documentOfUpstream(upstream: unknown, registered: ReadonlyMap<string, Handler>): unknown {
  const name = serviceNameOf(upstream);
  const handler = name === undefined ? upstream : findHandler(name, registered);
  return typeof handler === 'function' && DOCUMENT in handler ? handler[DOCUMENT] : undefined;
}
