import { once } from 'node:events';
import { createServer } from 'node:https';
import { describe, expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createCertificate } from '../support/certificate.js';
import { send } from '../support/client.js';
import { listen, service, startGateway, startRoute } from '../support/servers.js';

describe('TLS', () => {
  it('is served with enable_ssl, and the upstream is told', async () => {
    const { cert, key } = await createCertificate();
    const upstream = await service();
    const { url } = await startRoute(
      { upstream: upstream.url },
      { enable_ssl: true, tls_pem: { cert_chain: cert, private_key: key } },
    );
    const h2c = { connection: 'upgrade, close', upgrade: 'h2c' };
    expect([
      (await send(url, { ca: cert })).status,
      (await send(url, { ca: cert, headers: h2c })).status,
    ]).toEqual([200, 200]);
    expect(upstream.calls[0].headers['x-forwarded-proto']).toBe('https');
  });

  it("is refused at start with another certificate's key", async () => {
    const [{ cert }, { key }] = [await createCertificate(), await createCertificate()];
    const started = startRoute(
      { upstream: 'http://unused.invalid' },
      { enable_ssl: true, tls_pem: { cert_chain: cert, private_key: key } },
    );
    await expect(started).rejects.toThrow(
      'server.tls_pem.private_key: is not the unencrypted PEM key of the certificate',
    );
  });

  it('to an upstream is trusted route by route, whatever host the client names', async () => {
    const certificate = await createCertificate();
    const server = createServer(certificate, (_request, response) => response.end('secure'));
    new WebSocketServer({ server }).on('connection', (socket) => socket.send('secure'));
    const upstream = `https://127.0.0.1:${(await listen(server)).port}`;
    const { url } = await startGateway({
      routes: [
        { name: 'strict', path: '/strict', upstream },
        { name: 'ca', path: '/ca', upstream, ca: certificate.cert, preserve_host: true },
        { name: 'skip', path: '/skip', upstream, insecure_skip_verify: true },
      ],
    });
    const headers = { host: 'other.test' };
    const statuses = [];
    for (const name of ['ca', 'skip', 'strict'])
      statuses.push((await send(`${url}/${name}/`, { headers })).status);
    expect(statuses).toEqual([200, 200, 502]);
    expect(String((await once(new WebSocket(`${url}/ca/`, { headers }), 'message'))[0])).toBe('secure');
    await expect(once(new WebSocket(`${url}/strict/`), 'open')).rejects.toThrow('502');
  });

  it("to an endpoint is trusted by its route's settings", async () => {
    const certificate = await createCertificate();
    const { port } = await listen(createServer(certificate, (_request, response) => response.end('1')));
    const statuses = [];
    for (const trust of [{ ca: certificate.cert }, { insecure_skip_verify: true }, {}]) {
      const { url } = await startRoute({
        ...trust,
        aggregation: { always: true },
        aggregate_endpoints: [{ identifier: 'a', url: `https://127.0.0.1:${port}` }],
      });
      statuses.push((await send(url)).status);
    }
    expect(statuses).toEqual([200, 200, 502]);
  });
});
