import { once } from 'node:events';
import { connect } from 'node:http2';
import type { Page } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { createCertificate } from '../support/certificate.js';
import { startRoute } from '../support/servers.js';

export const { cert, key } = await createCertificate();
export const TLS = { enable_ssl: true, tls_pem: { cert_chain: cert, private_key: key } };
export const ADA = { username: 'ada', password: 'analytical engine' };

export async function connectHttp2(url: string) {
  const session = connect(url, { ca: cert, maxSendHeaderBlockLength: 2 ** 18 }).on('error', () => {});
  onTestFinished(() => session.destroy());
  await once(session, 'remoteSettings');
  return session;
}

/** A gateway on TLS with one route, and an HTTP/2 connection to it. */
export async function startSecure(route, server = {}) {
  const started = await startRoute(route, { ...TLS, ...server });
  return { ...started, session: await connectHttp2(started.url) };
}

/** Opens a page, and signs in at the gateway's form on the way. */
export async function signInAt(page: Page, url: string) {
  await page.goto(url);
  await page.getByLabel('Username').fill(ADA.username);
  await page.getByLabel('Password').fill(ADA.password);
  await page.getByRole('button', { name: 'Sign in' }).click();
}
