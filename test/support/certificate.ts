import { generate } from 'selfsigned';

/** A new self-signed certificate for 127.0.0.1, and its key, in PEM. */
export async function createCertificate(commonName = 'test') {
  const extensions = [{ name: 'subjectAltName' as const, altNames: [{ type: 7 as const, ip: '127.0.0.1' }] }];
  const made = await generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions,
  });
  return { cert: made.cert, key: made.private };
}
