import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect as connectPlain, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { expect, onTestFinished, vi } from 'vitest';
import { createCertificate } from '../support/certificate.js';
import { send } from '../support/client.js';
import { folderWith, launch } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { locate } from '../support/needs.js';
import { freePort, SESSION_KEY } from '../support/servers.js';

export const PEBBLE = ['pebble', 'pebble-challtestsrv'];
export const SOON = { timeout: 60_000, interval: 100 };
export const at = (port: number) => `127.0.0.1:${port}`;

/**
 * Pebble on loopback, with a DNS server that points every name at 127.0.0.1. It validates on `tlsPort` and `httpPort`.
 * `acme` is the config block for it.
 */
export async function preparePebble({ seconds = 3600, reusesProofs = false } = {}) {
  const [port, adminPort, dnsPort, dnsAdminPort, tlsPort, httpPort] = await Promise.all(
    Array.from({ length: 6 }, freePort),
  );
  const { cert, key } = await createCertificate();
  const folder = folderWith({ 'cert.pem': cert, 'key.pem': key });
  const settings = {
    listenAddress: at(port),
    managementListenAddress: at(adminPort),
    certificate: join(folder, 'cert.pem'),
    privateKey: join(folder, 'key.pem'),
    certificateValidityPeriod: seconds,
    tlsPort,
    httpPort,
  };
  writeFileSync(join(folder, 'pebble.json'), JSON.stringify({ pebble: settings }));
  let output = '';
  const pebble = {
    tlsPort,
    httpPort,
    root: '',
    acme: { accept_terms: true, directory: `https://${at(port)}/dir`, ca: settings.certificate },
    orders: () => output.match(/Added order/g)?.length ?? 0,
    accounts: () => output.match(/accounts in memory/g)?.length ?? 0,
    async point(host: string, address: string) {
      const body = JSON.stringify({ host, addresses: [address] });
      for (const action of ['clear-a', 'add-a'])
        await send(`http://${at(dnsAdminPort)}/${action}`, { method: 'POST', body });
    },
    async start() {
      const unused = ['-http01=', '-https01=', '-tlsalpn01=', '-defaultIPv6='];
      const dns = [`-dns01=${at(dnsPort)}`, `-management=${at(dnsAdminPort)}`, ...unused];
      await startDaemon(locate('pebble-challtestsrv')!, dns, dnsAdminPort);
      const env = ['PEBBLE_VA_NOSLEEP=1', `PEBBLE_AUTHZREUSE=${reusesProofs ? 100 : 0}`];
      const flags = [`-config=${join(folder, 'pebble.json')}`, `-dnsserver=${at(dnsPort)}`];
      const { child } = await startDaemon('env', [...env, locate('pebble')!, ...flags], port);
      child.stdout.on('data', (chunk) => (output += chunk));
      pebble.root = (
        await vi.waitFor(() => send(`https://${at(adminPort)}/roots/0`, { ca: cert }), SOON)
      ).text;
      return pebble;
    },
  };
  return pebble;
}

export async function startPebble(options = {}) {
  return (await preparePebble(options)).start();
}

export type Pebble = Awaited<ReturnType<typeof startPebble>>;

/** The `server` block of a gateway that asks this pebble. */
export function serverFor(pebble: Pebble, more = {}) {
  const store = `file:${folderWith()}`;
  return { listen: at(pebble.tlsPort), session_key: SESSION_KEY, store, acme: pebble.acme, ...more };
}

/** Runs the command on a config, which must name an authority on loopback. */
export async function launchWith(config: string | object) {
  const file = join(folderWith(), 'config.yml');
  function write(next: string | object) {
    const text = typeof next === 'string' ? next : JSON.stringify(next);
    expect(text).toMatch(/directory"?: ?["']https:\/\/127\.0\.0\.1:/);
    writeFileSync(file, text);
  }
  write(config);
  const command = launch(['-c', file]);
  await expect.poll(() => command.output.stdout + command.output.stderr, SOON).toContain('listening');
  function reload(next: string | object) {
    write(next);
    command.child.kill('SIGHUP');
  }
  return { ...command, reload };
}

/** The certificate that a new connection gets. With `ca` it must be valid for the name. */
export async function certificateAt(port: number, servername?: string, ca?: string, options = {}) {
  const socket = connect({ host: '127.0.0.1', port, servername, ca, rejectUnauthorized: !!ca, ...options });
  try {
    await once(socket, 'secureConnect');
    return socket.getPeerCertificate(true);
  } finally {
    socket.destroy();
  }
}

export function untilServed({ root }: Pebble, port: number, name: string) {
  return vi.waitFor(() => certificateAt(port, name, root), SOON);
}

/** A TCP balancer that takes the `targets` in turn. While that list is empty, connections hang. */
export async function startBalancer(port: number, targets: number[]) {
  const sockets = new Set<Socket>();
  const balancer = { targets, connections: 0 };
  const server = createServer((client) => {
    const target = balancer.targets[balancer.connections++ % balancer.targets.length];
    sockets.add(client.on('error', () => {}).on('close', () => sockets.delete(client)));
    if (target)
      client.pipe(connectPlain(target, '127.0.0.1').on('error', () => client.destroy())).pipe(client);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return balancer;
}
