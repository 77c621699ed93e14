import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:http2';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapSnapshot } from 'node:v8';
import { expect, it, onTestFinished, vi } from 'vitest';
import { createCertificate } from '../support/certificate.js';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { describeWith } from '../support/needs.js';
import { freePort, service, SESSION_KEY, startGateway } from '../support/servers.js';
import {
  at,
  certificateAt,
  launchWith,
  PEBBLE,
  serverFor,
  SOON,
  startPebble,
  untilServed,
} from './support.js';

vi.setConfig({ testTimeout: 120_000 });

const siteAt = (...hosts: string[]) => [{ name: 'site', hosts, upstream: 'http://127.0.0.1:1' }];

async function signInOverHttp2(port: number, name: string, ca: string) {
  const session = connect(`https://${at(port)}`, { servername: name, ca });
  onTestFinished(() => session.destroy());
  async function ask(headers, body?: string) {
    const stream = session.request({ ':authority': name, ...headers }, { endStream: !body });
    if (body) stream.end(body);
    const [response] = await once(stream, 'response');
    return { ...response, text: await text(stream) };
  }
  expect((await ask({ ':path': '/' }))[':status']).toBe(401);
  const form = {
    ':method': 'POST',
    'content-type': 'application/x-www-form-urlencoded',
    origin: `https://${name}`,
  };
  const login = await ask({ ':path': '/_gateway/login', ...form }, 'username=ada&password=analytical');
  const [cookie] = login['set-cookie'];
  expect(cookie).toMatch(/; secure/i);
  return (await ask({ ':path': '/', cookie: cookie.split(';')[0] }))[':status'];
}

describeWith(PEBBLE, 'acme', () => {
  it.each(['tls-alpn-01', 'http-01'])(
    'serves a login on two hosts by %s, and a third after a reload',
    async (type) => {
      const [pebble, site] = [await startPebble(), await service()];
      // The authority reaches only the port of this challenge.
      const port = type === 'http-01' ? await freePort() : pebble.tlsPort;
      const httpPort = type === 'http-01' ? pebble.httpPort : await freePort();
      const store = folderWith();
      const configFor = (hosts: string) => `server:
  listen: ${at(port)}
  redirect_listen: ${at(httpPort)}
  session_key: ${SESSION_KEY}
  store: file:${store}
  acme: { email: ops@example.com, accept_terms: true, directory: '${pebble.acme.directory}', ca: ${pebble.acme.ca} }
routes:
  - name: site
    hosts: [${hosts}]
    upstream: ${site.url}
    auth: { basic_auth: [{ username: ada, password: analytical }] }`;
      const gateway = await launchWith(configFor('a.test, b.test'));
      for (const name of ['a.test', 'b.test']) {
        await untilServed(pebble, port, name);
        expect(await signInOverHttp2(port, name, pebble.root)).toBe(200);
      }
      await expect(certificateAt(port, 'c.test')).rejects.toThrow(/alert/);

      gateway.reload(configFor('a.test, b.test, c.test'));
      await untilServed(pebble, port, 'c.test');
      expect(await signInOverHttp2(port, 'c.test', pebble.root)).toBe(200);
      expect(gateway.output.stdout.match(new RegExp(`certificate obtained.*${type}`, 'g'))).toHaveLength(3);
      expect([pebble.orders(), pebble.accounts()]).toEqual([type === 'http-01' ? 6 : 3, 1]);
      const stale = await send(`http://${at(httpPort)}/.well-known/acme-challenge/x`, {
        headers: { host: 'a.test' },
      });
      expect(stale.status).toBe(308);
    },
  );

  it('seals its keys, and again with a new session_key, so that no restart orders', async () => {
    const pebble = await startPebble({ reusesProofs: true });
    const server = serverFor(pebble);
    const NEW_KEY = 'another key, which is long enough too';
    async function serveWith(session_key, ...hosts) {
      const { gateway, port } = await startGateway({
        server: { ...server, session_key },
        routes: siteAt(...hosts),
      });
      const { serialNumber } = await untilServed(pebble, port, hosts.at(-1));
      await sleep(300);
      await gateway.close();
      return serialNumber;
    }
    const first = await serveWith(SESSION_KEY, 'a.test');
    const folder = server.store.slice('file:'.length);
    const stored = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'latin1'));
    expect(stored.join('')).toContain('acme:certificate:a.test');
    expect(stored.join('')).not.toContain('PRIVATE KEY');
    expect(await serveWith([NEW_KEY, SESSION_KEY], 'a.test')).toBe(first);
    expect(await serveWith(NEW_KEY, 'a.test')).toBe(first);
    await serveWith(NEW_KEY, 'b.test');
    expect([pebble.orders(), pebble.accounts()]).toEqual([2, 1]);

    expect(await serveWith(SESSION_KEY, 'a.test')).not.toBe(first);
  });

  it('asks a new authority after a reload, and serves the old certificate meanwhile', async () => {
    const pebble = await startPebble();
    const config = { server: serverFor(pebble), routes: siteAt('a.test'), logging: { in_json: true } };
    const { gateway, port, logText } = await startGateway(config);
    await untilServed(pebble, port, 'a.test');
    const acme = { ...pebble.acme, directory: `https://${at(await freePort())}/dir` };
    await gateway.reload({ ...config, server: { ...config.server, acme } });
    await expect.poll(logText, SOON).toContain('no new certificate for a.test');
    await certificateAt(port, 'a.test', pebble.root);
  });

  it('lets tls_pem win, and shows the end of each certificate', async () => {
    const [pebble, adminPort] = [await startPebble(), await freePort()];
    const own = await createCertificate('own.test', { names: ['own.test'], keyType: 'rsa' });
    const { port } = await startGateway({
      server: serverFor(pebble, {
        public_url: 'https://Bücher.test',
        admin_listen: at(adminPort),
        tls_pem: [{ cert_chain: own.cert, private_key: own.key }],
      }),
      routes: siteAt('own.test', '*.own.test', '10.0.0.1'),
    });
    const name = 'xn--bcher-kva.test';
    const { valid_to: end } = await untilServed(pebble, port, name);
    await certificateAt(port, name, pebble.root, { maxVersion: 'TLSv1.2' });
    await certificateAt(port, 'own.test', own.cert);
    expect(pebble.orders()).toBe(1);
    expect((await send(`http://${at(adminPort)}/metrics`)).text).toContain(
      `meldgate_certificate_expiry_timestamp_seconds{name="${name}"} ${Date.parse(end) / 1000}\n`,
    );
    const status = await send(`https://${at(port)}/_gateway/status`, {
      headers: { host: 'own.test' },
      ca: own.cert,
    });
    const shown = new Date(end).toISOString().slice(0, 16).replace('T', ' ');
    expect(status.text).toMatch(new RegExp(`own\\.test.*tls_pem.*${name}.*Valid.*acme.*${shown} UTC`, 's'));
  });

  it('starts no order for a thousand unknown names, and remembers none of them', async () => {
    const pebble = await startPebble();
    const { port } = await startGateway({ server: serverFor(pebble), routes: siteAt('a.test') });
    await untilServed(pebble, port, 'a.test');
    let refused = 0;
    for (let first = 0; first < 1000; first += 20) {
      const tries = Array.from({ length: 20 }, (_, index) =>
        certificateAt(port, `stranger-${first + index}.test`, undefined, {
          ALPNProtocols: [index % 2 ? 'h2' : 'acme-tls/1'],
        }).catch(() => refused++),
      );
      await Promise.all(tries);
    }
    await certificateAt(port, 'a.test', pebble.root);
    expect([refused, pebble.orders()]).toEqual([1000, 1]);
    // The gateway runs in this process, so whatever it kept of a name would be in the snapshot.
    const remembered = new Set((await text(getHeapSnapshot())).match(/stranger-\d+\.test/g));
    expect(remembered.size).toBeLessThanOrEqual(40);
  });

  it('logs one line for a name that points elsewhere and one for closed ports, and serves the rest', async () => {
    const pebble = await startPebble();
    await pebble.point('elsewhere.test', '127.0.0.2');
    await pebble.point('closed.test', '127.0.0.3');
    const other = createServer((_request, response) => response.writeHead(404).end());
    await once(other.listen(pebble.httpPort, '127.0.0.2'), 'listening');
    onTestFinished(() => void other.close());
    const config = {
      server: serverFor(pebble, { redirect_listen: at(pebble.httpPort) }),
      routes: siteAt('elsewhere.test', 'closed.test', 'a.test'),
    };
    const { gateway, port, logs } = await startGateway(config);
    const errors = () => logs().flatMap(({ level, msg }) => (level === 'error' ? [msg] : []));
    await untilServed(pebble, port, 'a.test');
    await expect.poll(errors, SOON).toHaveLength(2);
    await sleep(2000);
    expect(errors().toSorted((a, b) => a.localeCompare(b))).toEqual([
      expect.stringMatching(/^no certificate for closed\.test \(.*refused.*\); open port 443/),
      expect.stringMatching(
        /^no certificate for elsewhere\.test \(.*404.*\); point the name's A and AAAA.*port 80 with redirect_listen/,
      ),
    ]);
    expect(pebble.orders()).toBe(5);

    // The usual wait is a minute, which a reload cuts short.
    await pebble.point('closed.test', '127.0.0.1');
    await gateway.reload({ ...config, routes: siteAt('closed.test') });
    await untilServed(pebble, port, 'closed.test');
  });
});
