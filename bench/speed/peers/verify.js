import { importSPKI, jwtVerify } from 'jose';

/** jose as its manual has it: the key imported once, the token verified on each request. */
export async function createVerifier({ alg, issuer, secret }) {
  const key = await importSPKI(secret, alg);
  const options = { issuer, algorithms: [alg] };
  return (authorization = '') =>
    jwtVerify(authorization.slice('Bearer '.length), key, options).then(
      () => true,
      () => false,
    );
}
