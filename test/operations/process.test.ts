import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createCertificate } from '../support/certificate.js';
import { open, send } from '../support/client.js';
import { folderWith, launch } from '../support/command.js';
import { freePort, service } from '../support/servers.js';

/** A service whose /held answers only when told to. */
async function holdingService(name: string) {
  const held = [];
  const started = await service(({ url }) =>
    url === '/held' ? new Promise((resolve) => held.push(() => resolve(name))) : name,
  );
  return { ...started, held };
}

async function launchWith(upstream: string, server = {}, files = {}) {
  const cwd = folderWith(files);
  const [port, adminPort] = [await freePort(), await freePort()];
  const write = (route) => {
    const addresses = { listen: `127.0.0.1:${port}`, admin_listen: `127.0.0.1:${adminPort}` };
    writeFileSync(
      join(cwd, 'config.yml'),
      JSON.stringify({ server: { ...addresses, ...server }, routes: [{ name: 'site', ...route }] }),
    );
  };
  write({ upstream });
  const running = launch([], { cwd });
  await running.printed(/admin listening/);
  return { ...running, cwd, write, url: `http://127.0.0.1:${port}`, admin: `http://127.0.0.1:${adminPort}` };
}

describe.each([1, 2])('with %i worker(s)', (workers) => {
  it('SIGHUP reloads, a request under way ends on the old config, and a bad file changes nothing', async () => {
    const [old, next] = [await holdingService('old'), await holdingService('new')];
    const { child, url, write, printed } = await launchWith(old.url, { workers });
    const underWay = send(`${url}/held`);
    await vi.waitUntil(() => old.held.length);
    write({ upstream: next.url });
    child.kill('SIGHUP');
    await printed(new RegExp(`(config reloaded.*){${workers}}`, 's'));
    write({ upstraem: old.url });
    child.kill('SIGHUP');
    await printed(/reload refused, the old config stays: config.yml:1: routes\[0\].upstraem: unknown key/);
    old.held[0]();
    expect([(await underWay).text, (await send(url)).text, (await send(url)).text]).toEqual([
      'old',
      'new',
      'new',
    ]);
    await expect.poll(() => old.sockets.size).toBe(0);
  });

  it('--result-file tells when the gateway listens, and what became of each reload', async () => {
    const [old, next] = [await service(() => 'old'), await service(() => 'new')];
    const [cwd, listen] = [folderWith(), `127.0.0.1:${await freePort()}`];
    const file = join(cwd, 'result');
    function write(upstream: string, store = 'memory') {
      const config = { server: { listen, workers, store }, routes: [{ name: 'site', upstream }] };
      writeFileSync(join(cwd, 'config.yml'), JSON.stringify(config));
      rmSync(file, { force: true });
    }
    async function expectResult(result: string, text: string) {
      await expect.poll(() => readFileSync(file, 'utf8'), { timeout: 20_000 }).toBe(`${result}\n`);
      expect((await send(`http://${listen}`)).text).toBe(text);
    }
    write(old.url);
    const { child } = launch(['--result-file', file], { cwd });
    await expectResult('applied', 'old');
    // This file is valid, so only the running gateway can tell that it needs a restart.
    write(next.url, `file:${cwd}/store`);
    child.kill('SIGHUP');
    await expectResult('refused', 'old');
    write(next.url);
    child.kill('SIGHUP');
    await expectResult('applied', 'new');
  });

  it('shutdown_delay keeps taking connections while /readyz is 503', async () => {
    const upstream = await service(() => 'ok');
    const settings = { workers, shutdown_delay: '2500ms', shutdown_timeout: '100ms' };
    const { child, url, admin, exited, printed } = await launchWith(upstream.url, settings);
    child.kill('SIGTERM');
    await printed(/draining/);
    // Past the time at which a supervisor that knew only of shutdown_timeout would kill its workers.
    await sleep(1300);
    const [ready, served] = await Promise.all([send(`${admin}/readyz`), send(url)]);
    expect([ready.status, served.text, (await exited).code]).toEqual([503, 'ok', 0]);
  });

  it.each(['SIGTERM', 'SIGINT'] as const)(
    '%s lets a request finish, takes no new connection, and exits 0',
    async (signal) => {
      const upstream = await holdingService('done');
      const { child, url, admin, exited } = await launchWith(upstream.url, { workers });
      const underWay = send(`${url}/held`);
      await vi.waitUntil(() => upstream.held.length);
      child.kill(signal);
      await expect.poll(async () => (await send(`${admin}/readyz`)).status).toBe(503);
      await expect.poll(() => send(url).catch(({ code }) => code)).toBe('ECONNREFUSED');
      upstream.held[0]();
      expect([(await underWay).text, (await exited).code]).toEqual(['done', 0]);
    },
  );
});

describe('a drain', () => {
  it('tells a client whose request came before it that the connection will close', async () => {
    let answer = (_text: string) => {};
    const upstream = await service(() => new Promise((resolve) => (answer = resolve)));
    const { child, url, printed } = await launchWith(upstream.url);
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    const response = send(url, { agent });
    await expect.poll(() => upstream.calls.length, { timeout: 10_000 }).toBe(1);
    child.kill('SIGTERM');
    await printed(/draining/);
    answer('ok');
    expect(await response).toMatchObject({ text: 'ok', headers: { connection: 'close' } });
  });

  it('serves a last request on a kept connection, and cuts an endless stream at shutdown_timeout', async () => {
    const upstream = await service(({ url }, response) =>
      url === '/events' ? response.writeHead(200).flushHeaders() : 'ok',
    );
    const { child, url, exited, printed } = await launchWith(upstream.url, { shutdown_timeout: '2s' });
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    (await open(`${url}/events`)).on('error', () => {}).resume();
    await send(url, { agent });
    child.kill('SIGTERM');
    await printed(/draining/);
    expect(await send(url, { agent, method: 'POST' })).toMatchObject({
      text: 'ok',
      headers: { connection: 'close' },
    });
    expect((await exited).code).toBe(0);
  });
});

describe('a reload', () => {
  it('takes up a new certificate', async () => {
    const [first, second] = [await createCertificate('first'), await createCertificate('second')];
    const tls = { enable_ssl: true, tls_pem: { cert_chain: 'cert.pem', private_key: 'key.pem' } };
    const upstream = await service();
    const { child, cwd, url, printed } = await launchWith(upstream.url, tls, {
      'cert.pem': first.cert,
      'key.pem': first.key,
    });
    const secure = url.replace('http', 'https');
    await expect(send(secure, { ca: second.cert })).rejects.toThrow('certificate');
    writeFileSync(join(cwd, 'cert.pem'), second.cert);
    writeFileSync(join(cwd, 'key.pem'), second.key);
    child.kill('SIGHUP');
    await printed(/config reloaded/);
    expect((await send(secure, { ca: second.cert })).status).toBe(200);
  });
});

describe('workers', () => {
  it('add up their metrics; a crashed one is replaced, on the last good config', async () => {
    const upstream = await service(() => 'ok');
    const { url, admin, printed, write } = await launchWith(upstream.url, { workers: 2 });
    for (let sent = 0; sent < 4; sent++) await send(url);
    await expect
      .poll(async () => (await send(`${admin}/metrics`)).text)
      .toContain('meldgate_requests_total{route="site",status="200"} 4');
    write({ broken: true });
    const [, pid] = await printed(/worker started pid=(\d+)/);
    process.kill(Number(pid), 'SIGKILL');
    await printed(/a worker ended with SIGKILL.*worker started/s);
    expect([(await send(url)).text, (await send(url)).text]).toEqual(['ok', 'ok']);
  });

  it('warn where state would be per process, and exit 1 when the port is taken', async () => {
    const { url, port } = await service();
    const config = {
      server: { listen: `127.0.0.1:${port}`, workers: 2 },
      routes: [{ name: 'a', upstream: url, rate_limit: { requests: 1 } }],
    };
    const { code, stdout, stderr } = await launch([], {
      cwd: folderWith({ 'config.yml': JSON.stringify(config) }),
    }).exited;
    expect([code, stdout.match(/hold per process/g), stderr]).toEqual([
      1,
      ['hold per process'],
      expect.stringContaining('EADDRINUSE'),
    ]);
  });
});
