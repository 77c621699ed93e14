import jayson from 'jayson/promise/index.js';
import { send } from '../support/client.js';
import { listen, service } from '../support/servers.js';

/** A jayson server that can be discovered. `calls` has the method of each call but discovery. */
export async function jaysonService(methods: Record<string, (params) => unknown>, port = 0) {
  const calls: string[] = [];
  const names = new Set(Object.keys(methods).map((method) => method.split('.')[0]));
  const handlers = Object.entries(methods).map(([method, run]) => [
    method,
    async (params) => {
      calls.push(method);
      return run(params);
    },
  ]);
  const server = new jayson.Server({
    ...Object.fromEntries(handlers),
    'RPC.GetServices': async () => ({ services: [...names].map((name) => ({ name, methods: {} })) }),
  });
  return { ...(await listen(server.http(), port)), calls };
}

/** A service that answers each call with its own label, and records what it got. */
export function labelled(label: string) {
  return service(() => ({ jsonrpc: '2.0', result: label, id: 1 }));
}

export function post(url: string, message: unknown, headers = {}) {
  const body = typeof message === 'string' || Buffer.isBuffer(message) ? message : JSON.stringify(message);
  return send(url, { method: 'POST', headers: { 'content-type': 'application/json', ...headers }, body });
}

export function request(method: string, params?: unknown, id: unknown = 1) {
  return { jsonrpc: '2.0', method, params, id };
}

export async function call(url: string, method: string, params?: unknown) {
  return (await post(url, request(method, params))).json();
}
