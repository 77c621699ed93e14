import { createPublicKey, X509Certificate } from 'node:crypto';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { SignJWT, importPKCS8 } from 'jose';
import { describe, expect, it } from 'vitest';
import { loadConfig } from '../../src/index.js';
import { createCertificate } from '../support/certificate.js';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { listen, startGateway } from '../support/servers.js';

const { cert, key } = await createCertificate();
const crlf = (text: string) => text.replaceAll(/\r?\n/g, '\r\n');
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

/** Loads a config that names a key or a certificate in each way that there is. */
function load(files: Record<string, string | Buffer>, upstream = 'https://127.0.0.1:1') {
  const server = {
    listen: '127.0.0.1:0',
    shutdown_timeout: '100ms',
    enable_ssl: true,
    tls_pem: { cert_chain: 'cert.pem', private_key: 'key.pem', ca: 'cert.pem' },
    signing_key: 'key.pem',
  };
  const auth = { jwt_checks: { alg: 'ES256', issuer: 'me', audience: 'a', secret: '${file:cert.pem}' } };
  const config = { server, routes: [{ name: 'a', upstream, ca: 'cert.pem', auth }] };
  return loadConfig(join(folderWith({ ...files, 'c.json': JSON.stringify(config) }), 'c.json'));
}

describe('key and certificate files', () => {
  it.each<[string, (text: string) => string | Buffer]>([
    ['a byte-order mark', (text) => `\uFEFF${text}`],
    ['CRLF', crlf],
    ['UTF-16 and CRLF, as PowerShell writes', (text) => utf16(`\uFEFF${crlf(text)}`)],
    ['UTF-16, big end first', (text) => utf16(`\uFEFF${text}`).swap16()],
    ['UTF-16 without a mark', utf16],
  ])('are read with %s', async (_name, save) => {
    const { port } = await listen(createServer({ cert, key }, (_request, response) => response.end('in')));
    const files = { 'cert.pem': save(cert), 'key.pem': save(key) };
    const { url } = await startGateway(await load(files, `https://127.0.0.1:${port}`));
    const token = await new SignJWT({ iss: 'me', aud: 'a', sub: 'ada' })
      .setProtectedHeader({ alg: 'ES256' })
      .setExpirationTime('1m')
      .sign(await importPKCS8(key, 'ES256'));
    expect((await send(url, { ca: cert, headers: { authorization: `Bearer ${token}` } })).text).toBe('in');
    expect((await send(`${url}/_gateway/jwks.json`, { ca: cert })).json().keys).toMatchObject([
      createPublicKey(key).export({ format: 'jwk' }),
    ]);
  });

  it.each([
    [
      'key.pem',
      'UTF-16 that is cut off',
      utf16(`\uFEFF${key}`).subarray(0, -1),
      'server.tls_pem.private_key',
    ],
    [
      'key.pem',
      'UTF-16 added to UTF-8',
      Buffer.concat([Buffer.from('a\n'), utf16(key)]),
      'server.signing_key',
    ],
    ['cert.pem', 'DER', new X509Certificate(cert).raw, 'routes[0].auth.jwt_checks'],
  ])('are refused if %s is %s', async (name, _how, bytes, place) => {
    const problems = await load({ 'cert.pem': cert, 'key.pem': key, [name]: bytes }).then(
      () => [],
      (error) => error.problems,
    );
    expect(problems.find((line) => line.includes(place))).toMatch(
      /not UTF-8 or UTF-16 text; save it as UTF-8/,
    );
    expect(problems.join()).not.toContain(key.split(/\r?\n/)[1]);
  });
});
