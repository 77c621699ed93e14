import dns from 'node:dns';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import { connect, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { onTestFinished, vi } from 'vitest';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { locate } from '../support/needs.js';
import { freePort } from '../support/servers.js';

/** Sends requests one after another, and counts each body, or each status other than 200. */
export async function tally(url: string, requests: number, options = {}) {
  const counts = {};
  for (let sent = 0; sent < requests; sent++) {
    const { status, text } = await send(url, options);
    const outcome = status === 200 ? text : status;
    counts[outcome] = (counts[outcome] ?? 0) + 1;
  }
  return counts;
}

/** A server on a socket path, or on a host and port. */
export async function serveAt(where: object, handler: RequestListener) {
  const server = createServer(handler);
  await once(server.listen(where), 'listening');
  onTestFinished(() => {
    server.close().closeAllConnections();
  });
  return { server, port: (server.address() as AddressInfo).port };
}

const NEVER_ACCEPTS = `
  const server = require('node:net').createServer().listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
    require('node:worker_threads').parentPort.postMessage(server.address().port);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  });`;

/** The URL of a port whose queue of connections is full, so that the kernel drops every further SYN. */
export async function dropsSyns() {
  const worker = new Worker(NEVER_ACCEPTS, { eval: true });
  onTestFinished(async () => {
    await worker.terminate();
  });
  const [port] = await once(worker, 'message');
  const fillers = Array.from({ length: 4 }, () => connect(port, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => fillers.forEach((socket) => socket.destroy()));
  await once(fillers[0], 'connect');
  await sleep(50);
  return `http://127.0.0.1:${port}`;
}

/** dnsmasq, answering for `.test` and `.localhost` alone. Node's own DNS client asks it until the test ends. */
export async function startDnsmasq(args: string[], port?: number) {
  port ??= await freePort();
  const settings = `--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --bind-interfaces --listen-address=127.0.0.1 --port=${port} --local=/test/ --local=/localhost/`;
  const usual = dns.getServers();
  dns.setServers([`127.0.0.1:${port}`]);
  onTestFinished(() => dns.setServers(usual));
  return { port, ...(await startDaemon(locate('dnsmasq')!, [...settings.split(' '), ...args], port)) };
}

/** Gives `app.test` these addresses. Only root can point the system's resolver at dnsmasq, so `lookup` is redirected. */
export async function serveName(addresses: string[]) {
  const hosts = join(folderWith(), 'hosts');
  const write = (ips: string[]) => writeFileSync(hosts, ips.map((ip) => `${ip} app.test\n`).join(''));
  write(addresses);
  const dnsmasq = await startDnsmasq([`--addn-hosts=${hosts}`]);
  const resolver = new dns.Resolver({ timeout: 500, tries: 1 });
  resolver.setServers(dns.getServers());
  const usual = dns.lookup;
  const spy = vi.spyOn(dns, 'lookup').mockImplementation(((name, options, done) => {
    if (name !== 'app.test') return usual(name, options, done);
    resolver.resolve4(name, (error, ips) =>
      done(
        error,
        ips?.map((address) => ({ address, family: 4 })),
      ),
    );
  }) as never);
  onTestFinished(() => spy.mockRestore());
  const move = (ips: string[]) => {
    write(ips);
    dnsmasq.child.kill('SIGHUP');
  };
  return { ...dnsmasq, move };
}
