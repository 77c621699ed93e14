import { setTimeout as sleep } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import { expect, it, vi } from 'vitest';
import { open } from '../support/client.js';
import { describeWith } from '../support/needs.js';
import { startRedis } from '../support/redis.js';
import { freePort, service } from '../support/servers.js';
import {
  at,
  certificateAt,
  launchWith,
  PEBBLE,
  preparePebble,
  serverFor,
  SOON,
  startBalancer,
  startPebble,
  untilServed,
  type Pebble,
} from './support.js';

vi.setConfig({ testTimeout: 240_000 });

const NAMES = ['a.test', 'b.test'];

/** Sends requests on new, verified connections, until 40 in a row have met a renewed certificate. Any failure throws. */
async function loadThroughRenewal(pebble: Pebble, name: string) {
  const first = await untilServed(pebble, pebble.tlsPort, name);
  const serials = new Set([first.serialNumber]);
  let leftAtRenewal = 0;
  for (let inARow = 0; inARow < 40; await sleep(40)) {
    const response = await open(`https://${at(pebble.tlsPort)}/`, {
      headers: { host: name },
      ca: pebble.root,
    });
    const { serialNumber } = (response.socket as TLSSocket).getPeerCertificate();
    expect(response.resume().statusCode).toBe(200);
    inARow = serialNumber === first.serialNumber ? 0 : inARow + 1;
    if (inARow > 0) leftAtRenewal ||= Date.parse(first.valid_to) - Date.now();
    serials.add(serialNumber);
  }
  expect(serials.size).toBe(2);
  expect(leftAtRenewal).toBeLessThanOrEqual(20_000);
}

async function renewUnderLoad(pebble: Pebble, servers: object[], ports = [pebble.tlsPort]) {
  const routes = [{ name: 'site', hosts: NAMES, upstream: (await service()).url }];
  const running = await Promise.all(servers.map((server) => launchWith({ server, routes })));
  // The replica that did not make the order finds the first certificate a moment later.
  for (const port of ports) for (const name of NAMES) await untilServed(pebble, port, name);
  await Promise.all([...NAMES, ...NAMES].map((name) => loadThroughRenewal(pebble, name)));
  expect([pebble.orders(), pebble.accounts()]).toEqual([2 * NAMES.length, 1]);

  for (const { child } of running) child.kill('SIGTERM');
  for (const { exited } of running)
    expect(await exited).toMatchObject({ code: 0, stdout: expect.not.stringMatching(/error/i) });
}

async function twoWorkersOnDisk() {
  const pebble = await startPebble({ seconds: 60 });
  await renewUnderLoad(pebble, [serverFor(pebble, { workers: 2 })]);
}

async function twoReplicasOnRedis() {
  const [pebble, redis] = [await startPebble({ seconds: 60 }), await startRedis()];
  const ports = [await freePort(), await freePort()];
  await startBalancer(pebble.tlsPort, ports);
  await renewUnderLoad(
    pebble,
    ports.map((port) => serverFor(pebble, { listen: at(port), store: redis.url })),
    ports,
  );
}

async function killedInAnOrderThenRestarted() {
  const [pebble, redis] = [await startPebble(), await startRedis()];
  const balancer = await startBalancer(pebble.tlsPort, []);
  const routes = [{ name: 'site', hosts: ['a.test'], upstream: 'http://127.0.0.1:1' }];
  const replica = (port: number) =>
    launchWith({ server: serverFor(pebble, { listen: at(port), store: redis.url }), routes });
  const doomed = await replica(await freePort());
  await expect.poll(() => balancer.connections, SOON).toBeGreaterThan(0);
  const port = await freePort();
  const survivor = await replica(port);
  expect(pebble.orders()).toBe(1);
  doomed.child.kill('SIGKILL');
  balancer.targets = [port];
  await untilServed(pebble, port, 'a.test');
  expect(pebble.orders()).toBe(2);

  // A store that has lost its data gets the certificate back from a process that serves it.
  await redis.call('FLUSHALL');
  survivor.child.kill('SIGHUP');
  await expect.poll(() => redis.call('KEYS', '*acme:certificate*'), SOON).toHaveLength(1);
  survivor.child.kill('SIGTERM');
  await survivor.exited;
  await replica(port);
  await certificateAt(port, 'a.test', pebble.root);
  await sleep(1500);
  expect(pebble.orders()).toBe(2);
}

async function authorityDownAtFirst() {
  const pebble = await preparePebble();
  const gateway = await launchWith({
    server: serverFor(pebble),
    routes: [{ name: 'site', hosts: ['a.test'], upstream: 'http://127.0.0.1:1' }],
  });
  await gateway.printed(/no certificate for a\.test \(.*ECONNREFUSED.*\); check server\.acme\.directory/);
  await pebble.start();
  await untilServed(pebble, pebble.tlsPort, 'a.test');
  expect(gateway.output.stdout.match(/no certificate/g)).toHaveLength(1);
}

async function moreNamesThanTheRateAllows() {
  const pebble = await startPebble();
  const hosts = Array.from({ length: 12 }, (_, index) => `n${index}.test`);
  const gateway = await launchWith({
    server: serverFor(pebble),
    routes: [{ name: 'site', hosts, upstream: 'http://127.0.0.1:1' }],
  });
  await expect
    .poll(() => gateway.output.stdout.match(/certificate obtained/g)?.length, SOON)
    .toBe(hosts.length);
  expect(pebble.orders()).toBe(hosts.length);
}

describeWith([...PEBBLE, 'redis'], 'processes that share a store', () => {
  // These mostly wait, so they overlap. They are one test because the helpers clean up after "the running test".
  it('renew under load with one order for a name, and outlast a killed replica and an outage', async () => {
    const scenes = [
      twoWorkersOnDisk,
      twoReplicasOnRedis,
      killedInAnOrderThenRestarted,
      authorityDownAtFirst,
      moreNamesThanTheRateAllows,
    ];
    const results = await Promise.allSettled(scenes.map((scene, index) => sleep(index * 2000).then(scene)));
    const failures = results.flatMap((result, index) =>
      result.status === 'rejected' ? [`${scenes[index].name}: ${result.reason.stack}`] : [],
    );
    expect(failures).toEqual([]);
  });
});
