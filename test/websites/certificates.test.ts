import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createCertificate } from '../support/certificate.js';
import { send, sendRaw } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { service, startRoute } from '../support/servers.js';
import { cert, connectHttp2, key, TLS } from './support.js';

const renewed = await createCertificate('renewed');

/** A gateway whose certificate is behind a symlinked folder, as Kubernetes mounts a secret. */
async function startWithFiles() {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const live = join(folderWith(), 'live');
  symlinkSync(folderWith({ 'cert.pem': cert, 'key.pem': key }), live);
  const tls_pem = { cert_chain: join(live, 'cert.pem'), private_key: join(live, 'key.pem') };
  const started = await startRoute({ upstream: (await service()).url }, { enable_ssl: true, tls_pem });
  /** The name in the certificate that is served after some seconds. */
  const servedAfter = async (seconds: number) => {
    vi.advanceTimersByTime(seconds * 1000);
    const socket = connect({ port: started.port, host: '127.0.0.1', ca: [cert, renewed.cert] });
    await once(socket, 'secureConnect');
    const { subject } = new X509Certificate(socket.getPeerCertificate().raw);
    socket.destroy();
    return subject;
  };
  return { ...started, ...tls_pem, live, servedAfter };
}

describe('a changed certificate', () => {
  it('is served after a symlink is swapped, and open connections go on', async () => {
    const { url, live, servedAfter } = await startWithFiles();
    const session = await connectHttp2(url);
    symlinkSync(folderWith({ 'cert.pem': renewed.cert, 'key.pem': renewed.key }), `${live}.new`);
    renameSync(`${live}.new`, live);
    expect(await servedAfter(2)).toBe('CN=renewed');
    expect((await once(session.request({ ':path': '/' }), 'response'))[0][':status']).toBe(200);
  });

  it('leaves the old one serving while it is half written, with one warning for each state', async () => {
    const { cert_chain: chain, private_key: keyFile, servedAfter, logs } = await startWithFiles();
    const steps = [
      () => rmSync(chain),
      () => writeFileSync(chain, ''),
      () => writeFileSync(chain, renewed.cert),
      () => writeFileSync(keyFile, renewed.key.slice(0, 100)),
      () => (
        writeFileSync(keyFile, renewed.key),
        writeFileSync(chain, `${renewed.cert}\n${cert.slice(0, 10)}`)
      ),
      () => writeFileSync(chain, `${renewed.cert}\n${cert.slice(0, 200)}`),
    ];
    for (const step of steps) {
      step();
      expect(await servedAfter(5)).toBe('CN=test');
    }
    await expect
      .poll(() => logs().filter(({ msg }) => /the old one stays/.test(msg)).length)
      .toBe(steps.length);
    writeFileSync(chain, renewed.cert);
    expect(await servedAfter(2)).toBe('CN=renewed');
  });
});

describe('redirect_listen', () => {
  async function startRedirecting(server) {
    const upstream = await service();
    const started = await startRoute(
      { upstream: upstream.url },
      { redirect_listen: '127.0.0.1:0', ...server },
    );
    const from: string = await vi.waitFor(
      () => started.logs().find(({ msg }) => msg === 'redirecting to https').url,
    );
    return { ...started, from, upstream };
  }

  it('sends every request to the same host and path on https, until the gateway closes', async () => {
    const { from, port, gateway, upstream } = await startRedirecting(TLS);
    const { status, headers } = await send(`${from}//a?b=1`, {
      method: 'POST',
      headers: { host: 'shop.test:80' },
    });
    expect([status, headers.location, upstream.calls]).toEqual([308, `https://shop.test:${port}//a?b=1`, []]);
    await gateway.close();
    await expect(send(from)).rejects.toThrow('ECONNREFUSED');
  });

  it("takes public_url's port, and refuses a request that names no proper host", async () => {
    const { from } = await startRedirecting({ public_url: 'https://shop.test' });
    expect((await send(`${from}/a`, { headers: { host: '[::1]:8080' } })).headers.location).toBe(
      'https://[::1]/a',
    );
    expect((await send(from, { headers: { host: 'shop.test@else.test' } })).status).toBe(400);
    expect(await sendRaw(Number(new URL(from).port), 'GET / HTTP/1.0\r\n\r\n')).toMatch(/^HTTP\/1\.1 400/);
  });

  it('is a config error without https', async () => {
    await expect(startRedirecting({})).rejects.toThrow(
      'server.redirect_listen: has no https to send clients to',
    );
  });
});
