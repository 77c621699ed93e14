import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';

export const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** Signs RS256 tokens with a key that is made for this run and never leaves memory. */
export class Issuer {
  name = 'https://issuer.example';
  #keys = generateKeyPairSync('rsa', { modulusLength: 2048 });
  publicKey = this.#keys.publicKey.export({ type: 'spki', format: 'pem' });
  jwtCheck = { alg: 'RS256', issuer: this.name, secret: this.publicKey };

  sign(claims = {}) {
    const now = Math.floor(Date.now() / 1000);
    const usual = { iss: this.name, sub: 'ada', scope: 'read write', iat: now, exp: now + 24 * 3600 };
    return new SignJWT({ ...usual, jti: randomUUID(), ...claims })
      .setProtectedHeader({ alg: 'RS256', typ: 'JWT' })
      .sign(this.#keys.privateKey);
  }

  /** A token for each of `count` users. Signing runs on the thread pool, and so on every core. */
  async signMany(count) {
    // jose converts the key at its first use; let that happen once.
    await this.sign();
    return Promise.all(Array.from({ length: count }, (_, user) => this.sign({ sub: `user-${user}` })));
  }

  /** Tokens that anything which checks tokens must refuse, by what is wrong with them. */
  async badTokens() {
    const [header, payload] = (await this.sign()).split('.');
    const otherSignature = (await this.sign()).split('.')[2];
    return {
      'a wrong signature': `${header}.${payload}.${otherSignature}`,
      'no signature': `${Buffer.from('{"alg":"none"}').toString('base64url')}.${payload}.`,
      'another issuer': await this.sign({ iss: 'https://other.example' }),
      'an expired token': await this.sign({ exp: Math.floor(Date.now() / 1000) - 3600 }),
    };
  }
}
