import type { JWK, JWTPayload } from 'jose';
import { calculateJwkThumbprint } from 'jose/jwk/thumbprint';
import { SignJWT } from 'jose/jwt/sign';
import type { ServerSettings } from '../../config/schema/config.js';
import { readSigningKey } from '../../config/signing-keys.js';
import type { OwnRouter } from '../../http/own-routes.js';

/** Signs JWTs with the first of `server.signing_key`, and publishes them all. */
export interface Signer {
  sign(claims: JWTPayload): Promise<string>;
  mount(router: OwnRouter): void;
}

export async function openSigner({
  signing_key: pems = [],
  public_url: url,
}: ServerSettings): Promise<Signer> {
  const all = await Promise.all(
    pems.map(readSigningKey).map(async ({ alg, publicKey, privateKey }) => {
      const jwk = publicKey.export({ format: 'jwk' }) as JWK;
      // A thumbprint is the same in every replica, and wherever the key stands in the list.
      return { privateKey, jwk: { ...jwk, kid: await calculateJwkThumbprint(jwk), alg, use: 'sig' } };
    }),
  );
  const [{ privateKey, jwk } = {}] = all;
  if (!privateKey || !jwk) throw new Error('server.signing_key holds no key');
  const keys = [...new Map(all.map((key) => [key.jwk.kid, key.jwk])).values()];
  // The issuer never comes from the request's Host header, because a client can choose that.
  const iss = url?.replace(/\/$/, '') ?? 'meldgate';
  const header = { alg: jwk.alg, kid: jwk.kid, typ: 'JWT' };
  return {
    sign: (claims) => new SignJWT({ ...claims, iss }).setProtectedHeader(header).sign(privateKey),
    mount(router) {
      router.get('/jwks.json', (ctx) => {
        ctx.set('Cache-Control', 'public, max-age=60');
        ctx.body = { keys };
      });
    },
  };
}
