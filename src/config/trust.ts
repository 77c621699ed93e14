import { readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { readPem } from './keys.js';

export interface TrustSettings {
  ca?: string;
  insecure_skip_verify?: boolean;
}

/** Options for `tls.connect`. */
export interface Trust {
  rejectUnauthorized: boolean;
  secureContext?: SecureContext;
}

export function createTrust({ ca, insecure_skip_verify: skipsCheck }: TrustSettings): Trust {
  const trust = { rejectUnauthorized: !skipsCheck };
  if (ca === undefined) return trust;
  // Naming any authority makes Node drop its usual ones, and `ca` is meant to add to them.
  return {
    ...trust,
    secureContext: createSecureContext({ ca: [...rootCertificates, ...extraRoots(), readPem(ca)] }),
  };
}

function extraRoots(): string[] {
  try {
    return process.env.NODE_EXTRA_CA_CERTS ? [readFileSync(process.env.NODE_EXTRA_CA_CERTS, 'utf8')] : [];
  } catch {
    // Node has warned about the file already.
    return [];
  }
}
