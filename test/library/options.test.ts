import { describe, expect, it } from 'vitest';
import { ConfigError, createGateway } from '../../src/index.js';
import { send } from '../support/client.js';
import { service, startGateway } from '../support/servers.js';

const schema = { type: 'object' };
const document = {
  paths: { '/x': { get: { responses: { 200: { content: { 'application/json': { schema } } } } } } },
};
const fail = () => {
  throw new Error('inner detail');
};

async function start(strategy: string, options) {
  const a = await service(({ url }) => (url === '/doc' ? document : '{"a":1.10}'));
  const b = await service(({ url }, response) => {
    if (url === '/bad') response.statusCode = 500;
    return { '/doc': document, '/bad': 'broken' }[url] ?? { b: 2 };
  });
  const endpoints = Object.entries({ a, b }).map(([identifier, { url }]) => ({
    identifier,
    url,
    openapi: '/doc',
  }));
  const routes = [{ name: 'site', aggregate_endpoints: endpoints, aggregation: { always: true, strategy } }];
  return { routes, ...(await startGateway({ routes }, options)) };
}

describe('a custom strategy', () => {
  const strategies = { asGiven: async (parts) => parts, broken: fail };

  it('gets every part, keeps digits, and can be named again in a reload', async () => {
    const { gateway, routes, url } = await start('asGiven', { strategies });
    await gateway.reload({ server: { shutdown_timeout: '100ms' }, routes });
    const { status, text, headers } = await send(`${url}/bad`);
    expect([status, headers['x-aggregator-failed']]).toEqual([200, 'b=500']);
    expect(text).toBe(
      '[{"identifier":"a","status":200,"ok":true,"body":{"a":1.10}},{"identifier":"b","status":500,"ok":false,"body":"broken"}]',
    );
  });

  it('is chosen by header, and gives 500 and a log line when it throws', async () => {
    const { url, logText } = await start('keyed', { strategies });
    const { status, text } = await send(`${url}/x`, { headers: { 'x-aggregator-strategy': 'broken' } });
    expect([status, text.includes('inner detail')]).toEqual([500, false]);
    await expect.poll(logText).toContain('The strategy broken failed. (inner detail)');
  });
});

describe('federation', () => {
  it('takes a wrapped merger', async () => {
    const merger = (sources, options, standard) => standard(sources, { ...options, title: 'Mine' });
    const { url } = await start('merge', { federation: { merger } });
    expect((await send(`${url}/_gateway/openapi.json`)).json().info.title).toBe('Mine');
  });

  it('takes a planner that gives only what its type shows', async () => {
    const planner = ({ candidates }) => ({ calls: [{ endpoint: candidates.at(-1) }] });
    const { url } = await start('merge', { federation: { planner } });
    expect((await send(`${url}/x`)).json()).toEqual({ b: 2 });
  });

  it('takes an executor of its own', async () => {
    const executor = async ({ calls }, execution) => {
      const parts = await Promise.all(
        calls.map(({ endpoint }) => execution.call(endpoint, execution.request)),
      );
      return { parts, value: parts.map(({ value }) => value) };
    };
    const { url } = await start('merge', { federation: { executor } });
    expect((await send(`${url}/x`)).text).toBe('[{"a":1.10},{"b":2}]');
  });

  it('gives an executor the text of each part, also in a copy', async () => {
    const executor = async (plan, execution, standard) => {
      const { parts } = await standard(plan, execution);
      return { parts, value: parts.map((part) => ({ ...part }).text) };
    };
    const { url } = await start('merge', { federation: { executor } });
    expect((await send(`${url}/x`)).json()).toEqual(['{"a":1.10}', '{"b":2}']);
  });

  it.each(['planner', 'executor'])('gives 500 and a log line when the %s throws', async (step) => {
    const { url, logText } = await start('merge', { federation: { [step]: fail } });
    expect((await send(`${url}/x`)).status).toBe(500);
    await expect.poll(logText).toContain('inner detail');
  });
});

describe('wrong options', () => {
  it.each([
    ['options.stratgies: unknown key; the nearest known one is "strategies"', { stratgies: {} }],
    ['options.strategies.sum: must be a function', { strategies: { sum: 1 } }],
    ['options.strategies.Merge: is the name of another strategy', { strategies: { Merge: fail } }],
    ['options.federation.planner: must be a function', { federation: { planner: {} } }],
    ['options.logTo: must have a write method, as a stream does', { logTo: 'file.log' }],
    ['options: must be a block of keys', 'all'],
  ])('fail at creation: %s', async (problem, options) => {
    const creation = createGateway({ routes: [{ name: 'site', upstream: fail }] }, options as never);
    await expect(creation).rejects.toEqual(new ConfigError([problem]));
  });
});
