import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { isPem, readPem } from '../config/keys.js';
import type { ServerSettings } from '../config/schema/config.js';
import { describeError } from '../http/problem.js';
import type { Log } from '../observe/log.js';

const CHECK_EVERY_MS = 1000;

export function certificateOf({
  enable_ssl: isSecure,
  tls_pem: pem,
}: ServerSettings): SecureContextOptions | undefined {
  if (!isSecure) return undefined;
  return {
    cert: readPem(pem.cert_chain ?? ''),
    key: readPem(pem.private_key ?? ''),
    ca: pem.ca && readPem(pem.ca),
  };
}

function readOrExplain(server: ServerSettings): SecureContextOptions | string {
  try {
    return certificateOf(server) ?? {};
  } catch (error) {
    return `server.tls_pem ${(error as Error).message}`;
  }
}

/** Throws unless the files are whole and the key is the certificate's. */
function assertUsable(
  certificate: SecureContextOptions | string,
): asserts certificate is SecureContextOptions {
  if (typeof certificate === 'string') throw new Error(certificate);
  // OpenSSL would take an empty file, or a chain that is cut off in the first line of a certificate.
  for (const pem of [certificate.cert, certificate.key, certificate.ca]) {
    if (typeof pem === 'string' && !/-----END [A-Z\d ]+-----[^-]*$/.test(pem))
      throw new Error('a file is empty or cut off');
  }
  createSecureContext(certificate);
}

/**
 * Calls `renew` when the files of `server.tls_pem` come to hold another usable certificate than `serving`, and returns
 * a function that stops this. The files are read again and again because a watcher would miss a swapped symlink, which
 * is how Kubernetes and certbot renew.
 */
export function watchCertificate(
  server: ServerSettings,
  serving: SecureContextOptions,
  renew: (certificate: SecureContextOptions) => void,
  log: Log,
): () => void {
  if (Object.values(server.tls_pem).every(isPem)) return () => {};
  let judged: SecureContextOptions | string = serving;
  let previous: SecureContextOptions | string = serving;
  const timer = setInterval(() => {
    const current = readOrExplain(server);
    // Files that changed since the last look may still be being written.
    const isSettled = isDeepStrictEqual(current, previous);
    previous = current;
    if (!isSettled || isDeepStrictEqual(current, judged)) return;
    judged = current;
    try {
      assertUsable(current);
      renew(current);
      log.info('certificate renewed');
    } catch (error) {
      log.warn(`the changed certificate can't be used, so the old one stays (${describeError(error)})`);
    }
  }, CHECK_EVERY_MS).unref();
  return () => clearInterval(timer);
}
