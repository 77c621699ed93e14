import dns from 'node:dns';
import { expect, it, onTestFinished } from 'vitest';
import { startDaemon } from '../support/daemon.js';
import { describeWith, locate } from '../support/needs.js';
import { freePort, startRoute } from '../support/servers.js';
import { call, jaysonService } from './services.js';

const LOOPBACK_ONLY =
  '--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --bind-interfaces --listen-address=127.0.0.1';

describeWith(['dnsmasq'], 'a JSON-RPC service behind an SRV record', () => {
  it('is discovered and called', async () => {
    const math = await jaysonService({ 'Math.Add': ([a, b]) => a + b });
    const port = await freePort();
    const record = `--srv-host=_rpc._tcp.localhost,localhost,${math.port}`;
    await startDaemon(locate('dnsmasq')!, [...LOOPBACK_ONLY.split(' '), `--port=${port}`, record], port);
    const servers = dns.getServers();
    onTestFinished(() => dns.setServers(servers));
    dns.setServers([`127.0.0.1:${port}`]);
    // The port in the URL serves only if the record is not found, and nothing listens there.
    const services = [`srv+http://_rpc._tcp.localhost:${await freePort()}/rpc`];
    const { url } = await startRoute({ jsonrpc: { services } });
    expect((await call(url, 'Math.Add', [1, 2])).result).toBe(3);
  });
});
