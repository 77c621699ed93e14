import { send } from '../support/client.js';
import { service, startRoute } from '../support/servers.js';

export const status =
  (code: number, body = '') =>
  (_seen, response) =>
    response.writeHead(code).end(body);

export const never = () => new Promise(() => {});

/** A gateway in front of one service for each key. A value is the service's answer, or a function that gives it. */
export async function aggregating(answers: Record<string, unknown>, route = {}, endpointSettings = {}) {
  const services = {};
  for (const [name, answer] of Object.entries(answers)) {
    services[name] = await service(typeof answer === 'function' ? (answer as never) : () => answer);
  }
  const upstream = await service(() => 'plain');
  const endpoints = Object.keys(answers).map((identifier) => ({
    identifier,
    url: services[identifier].url,
    ...endpointSettings[identifier],
  }));
  const started = await startRoute({ upstream: upstream.url, aggregate_endpoints: endpoints, ...route });
  const ask = (strategy = 'keyed', { path = '/x', headers = {}, ...options } = {}) =>
    send(started.url + path, {
      ...options,
      headers: { 'x-aggregator-mode': 'aggregate', 'x-aggregator-strategy': strategy, ...headers },
    });
  return { ...started, services, upstream, ask };
}
