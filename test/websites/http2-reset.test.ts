import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect as connectTcp, createServer, type AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { serve, startRoute } from '../support/servers.js';
import { cert, TLS } from './support.js';

it('a client that stops reading and then resets its connection is let go', async () => {
  let isClosed = false;
  const upstream = await serve((_request, response) => {
    response.on('close', () => (isClosed = true)).write(Buffer.alloc(64 * 2 ** 20));
  });
  const { port } = await startRoute({ upstream: upstream.url }, TLS);
  // The relay stands for the client's own socket, which an HTTP/2 session does not let a test pause.
  const outer = connectTcp(port, '127.0.0.1');
  const relay = createServer((inner) =>
    inner
      .on('error', () => {})
      .pipe(outer)
      .pipe(inner),
  );
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  // With windows as large as curl's, it is the socket that fills up.
  const session = connectHttp2(`https://127.0.0.1:${(relay.address() as AddressInfo).port}`, {
    ca: cert,
    settings: { initialWindowSize: 2 ** 30 },
  }).on('error', () => {});
  onTestFinished(() => {
    session.destroy();
    relay.close();
  });
  await once(session, 'remoteSettings');
  session.setLocalWindowSize(2 ** 30);
  await once(
    session.request({ ':path': '/' }).on('error', () => {}),
    'response',
  );
  outer.unpipe().pause();
  await sleep(700);
  expect(isClosed).toBe(false);
  outer.resetAndDestroy();
  await vi.waitFor(() => expect(isClosed).toBe(true), 4000);
}, 15_000);
