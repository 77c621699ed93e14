import type { ServerResponse } from 'node:http';
import { send } from '../support/client.js';
import { service, startRoute, type Seen } from '../support/servers.js';

export const FRESH = { 'cache-control': 'max-age=60' };
export const PUBLIC = { 'cache-control': 'public, max-age=60' };

type Script = (seen: Seen, response: ServerResponse) => unknown;

/**
 * A route with a cache. Its service answers with `headers` and the number of the call, unless `script` gives or
 * sends something else. Its `Date` follows the test's clock.
 */
export async function startCached(headers: object = FRESH, script: Script = () => undefined, route = {}) {
  const upstream = await service(async (seen, response) => {
    const count = upstream.calls.length;
    response.setHeaders(new Map(Object.entries({ date: new Date().toUTCString(), ...headers })));
    return (await script(seen, response)) ?? String(count);
  });
  const gateway = await startRoute({ upstream: upstream.url, cache: {}, ...route });
  const get = (path = '/a', sent = {}, method = 'GET') => send(gateway.url + path, { headers: sent, method });
  const text = async (path = '/a', sent = {}) => (await get(path, sent)).text;
  return { ...gateway, upstream, calls: upstream.calls, get, text };
}

/** Holds a service's answer back until `open` is called. */
export function gate() {
  let open!: () => void;
  const passed = new Promise<void>((resolve) => (open = resolve));
  return { open, passed };
}

/** Counts the requests that have got as far as the cache. */
export function countArrivals(gateway) {
  const arrivals = { count: 0 };
  gateway.onCall(() => arrivals.count++);
  return arrivals;
}
