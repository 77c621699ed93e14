import { importSPKI, jwtVerify } from 'jose';
import { LRUCache } from 'lru-cache';

/** Checks tokens with jose and, like the gateway, remembers the last `cacheSize` good ones until they expire. */
export async function createVerifier({ alg, issuer, secret }, cacheSize) {
  const key = await importSPKI(secret, alg);
  const options = { issuer, algorithms: [alg] };
  const expiries = new LRUCache({ max: cacheSize });
  async function verify(authorization) {
    try {
      const { payload } = await jwtVerify(authorization.slice('Bearer '.length), key, options);
      expiries.set(authorization, payload.exp * 1000);
      return true;
    } catch {
      return false;
    }
  }
  return (authorization = '') => expiries.get(authorization) > Date.now() || verify(authorization);
}
