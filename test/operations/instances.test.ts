import dns from 'node:dns';
import { describe, expect, it, onTestFinished } from 'vitest';
import { aggregating, never } from '../aggregate/support.js';
import { send } from '../support/client.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith, locate } from '../support/needs.js';
import { freePort, service, startRoute } from '../support/servers.js';

async function tally(url: string, requests: number) {
  const counts = {};
  for (let sent = 0; sent < requests; sent++) {
    const { status, text } = await send(url);
    const outcome = status === 200 ? text : status;
    counts[outcome] = (counts[outcome] ?? 0) + 1;
  }
  return counts;
}

describe('several instances', () => {
  it('share the calls; one that dies loses none, and is used again when it returns', async () => {
    const [a, b] = [await service(() => 'a'), await service(() => 'b')];
    const { url } = await startRoute({ upstream: [a.url, b.url] });
    expect(await tally(url, 10)).toEqual({ a: 5, b: 5 });
    await b.close();
    expect(await tally(url, 10)).toEqual({ a: 10 });
    await service(() => 'b', b.port);
    await expect.poll(async () => (await send(url)).text, { timeout: 10_000 }).toBe('b');
  });

  it('set a failing one aside', async () => {
    const [a, b] = [
      await service(() => 'a'),
      await service((_seen, response) => response.writeHead(502).end()),
    ];
    const { url } = await startRoute({ upstream: [a.url, b.url] });
    expect(await tally(url, 10)).toEqual({ a: 10 });
    expect(b.calls.length).toBeLessThan(4);
  });
});

describe('the circuit breaker', () => {
  it('stops calling a hung service, and probes it until it returns', async () => {
    let isHung = true;
    const { ask, services, logs } = await aggregating(
      { a: 1, b: () => (isHung ? never() : 2) },
      {},
      { b: { timeout: '200ms' } },
    );
    await Promise.all(Array.from({ length: 5 }, () => ask()));
    await expect
      .poll(logs, { timeout: 5000 })
      .toContainEqual(expect.objectContaining({ msg: 'circuit opened', service: 'b' }));
    const { status, text, headers } = await ask('list', { path: '/later' });
    expect([status, text, headers['x-aggregator-failed']]).toEqual([200, '[1]', 'b=503']);
    expect(services.b.calls.filter(({ url }) => url === '/later')).toEqual([]);
    isHung = false;
    await expect.poll(async () => (await ask('list')).text, { timeout: 8000 }).toBe('[1,2]');
  });

  it('answers 503 for a dead upstream', async () => {
    const { url } = await startRoute({ upstream: `http://127.0.0.1:${await freePort()}` });
    expect((await send(url)).status).toBe(502);
    await expect.poll(() => send(url)).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
  });

  it.each([
    ['404', (response) => response.writeHead(404).end()],
    ['500', (response) => response.writeHead(500).end()],
    ['503', (response) => response.writeHead(503).end()],
    ['a reset', (response) => response.destroy()],
    ['a hang', never],
  ])("stays closed when one caller's requests get %s", async (_name, fail) => {
    const upstream = await service(({ url }, response) => (url === '/bad' ? fail(response) : 'fine'));
    const { url, logText } = await startRoute({ upstream: upstream.url, timeout: '500ms' });
    await Promise.all(Array.from({ length: 20 }, () => send(`${url}/bad`)));
    expect(await tally(`${url}/good`, 5)).toEqual({ fine: 5 });
    expect(logText()).not.toContain('circuit');
  });
});

describeWith(['dnsmasq'], 'SRV records', () => {
  async function serveRecords(records: string[], port?: number) {
    port ??= await freePort();
    const settings = `--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --bind-interfaces --listen-address=127.0.0.1 --port=${port} --local=/test/ --local=/localhost/`;
    const args = [
      ...settings.split(' '),
      ...records.map((record) => `--srv-host=_api._tcp.shop.test,localhost,${record}`),
    ];
    const usual = dns.getServers();
    dns.setServers([`127.0.0.1:${port}`]);
    onTestFinished(() => dns.setServers(usual));
    return { port, ...(await startDaemon(locate('dnsmasq')!, args, port)) };
  }

  it('go by weight within the best priority, and to the next when that is down', async () => {
    const [a, b, spare] = [await service(() => 'a'), await service(() => 'b'), await service(() => 'spare')];
    await serveRecords([`${a.port},1,30`, `${b.port},1,10`, `${spare.port},2,100`]);
    const { url } = await startRoute({ upstream: 'srv+http://_api._tcp.shop.test/base' });
    expect([await tally(url, 8), a.calls[0].url]).toEqual([{ a: 6, b: 2 }, '/base/']);
    await Promise.all([a.close(), b.close()]);
    await expect.poll(() => tally(url, 3)).toEqual({ spare: 3 });
  });

  it('are refreshed in the background, and stand while DNS is down', async () => {
    const [a, b] = [await service(() => 'a'), await service(() => 'b')];
    const first = await serveRecords([`${a.port}`]);
    const { url, logText } = await startRoute({ upstream: 'srv+http://_api._tcp.shop.test' });
    expect((await send(url)).text).toBe('a');
    await first.stop();
    await expect.poll(logText, { timeout: 12_000 }).toContain('keeping the last records');
    expect((await send(url)).text).toBe('a');
    await serveRecords([`${b.port}`], first.port);
    await expect.poll(async () => (await send(url)).text, { timeout: 12_000 }).toBe('b');
  });

  it('fall back to a plain look-up of the domain', async () => {
    const plain = await service(() => 'plain');
    await serveRecords([]);
    const { url } = await startRoute({ upstream: `srv+http://_api._tcp.localhost:${plain.port}` });
    expect((await send(url)).text).toBe('plain');
  });
});
