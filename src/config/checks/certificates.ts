import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { readPem } from '../keys.js';
import type { KeyPath } from '../problems.js';
import { attempt, type Problems } from './draft.js';

export function readCertificate(pemOrPath: string): void {
  const pem = readPem(pemOrPath);
  try {
    new X509Certificate(pem);
  } catch {
    throw new Error('is not a certificate in PEM');
  }
}

export function* checkTls({
  cert_chain: chain,
  private_key: key,
  ca,
}: Partial<Record<string, string>>): Problems {
  const at = (name: string): KeyPath => ['server', 'tls_pem', name];
  const missing = 'is needed when enable_ssl is true';
  const problems = [
    ...(chain
      ? attempt(at('cert_chain'), () => readCertificate(chain))
      : [{ path: at('cert_chain'), message: missing }]),
    ...(key
      ? attempt(at('private_key'), () => readPem(key))
      : [{ path: at('private_key'), message: missing }]),
    ...(ca ? attempt(at('ca'), () => readCertificate(ca)) : []),
  ];
  yield* problems;
  if (problems.length > 0 || !chain || !key) return;
  try {
    createSecureContext({ cert: readPem(chain), key: readPem(key) });
  } catch {
    yield {
      path: at('private_key'),
      message: 'is not the unencrypted PEM key of the certificate in cert_chain',
    };
  }
}
