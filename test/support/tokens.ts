import { generateKeyPairSync, randomBytes, randomUUID, type KeyObject } from 'node:crypto';
import { SignJWT } from 'jose';

const CURVES = { ES256: 'P-256', ES384: 'P-384', ES512: 'P-521' };

function keyPairFor(alg: string): { publicKey: KeyObject; privateKey: KeyObject } {
  if (alg === 'EdDSA') return generateKeyPairSync('ed25519');
  if (alg in CURVES) return generateKeyPairSync('ec', { namedCurve: CURVES[alg] });
  return generateKeyPairSync('rsa', { modulusLength: 2048 });
}

export function secondsFromNow(seconds: number) {
  return Math.floor(Date.now() / 1000) + seconds;
}

/**
 * An issuer with a key of its own, made on the spot. `check` goes into `jwt_checks`; `sign` gives a token
 * for alice that lasts an hour, unless the claims say otherwise; `bearer` gives the same as request headers.
 */
export function createIssuer(issuer = 'https://issuer.test', alg = 'ES256') {
  const pair = alg.startsWith('HS') ? undefined : keyPairFor(alg);
  const secret = pair?.publicKey.export({ type: 'spki', format: 'pem' }) ?? randomBytes(32).toString('hex');
  const kid = randomUUID();
  const sign = (claims: Record<string, unknown> = {}) =>
    new SignJWT({ iss: issuer, sub: 'alice', exp: secondsFromNow(3600), ...claims })
      .setProtectedHeader({ alg, kid })
      .sign(pair?.privateKey ?? Buffer.from(secret));
  return {
    ...pair,
    check: { alg, issuer, secret: String(secret) },
    jwk: { ...pair?.publicKey.export({ format: 'jwk' }), kid, alg },
    sign,
    bearer: async (claims?: Record<string, unknown>) => ({ authorization: `Bearer ${await sign(claims)}` }),
  };
}

/** Request headers with Basic credentials. */
export function basic(username: string, password: string) {
  return { authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}` };
}
