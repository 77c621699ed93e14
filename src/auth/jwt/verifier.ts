import type { KeyObject } from 'node:crypto';
import type { CryptoKey, JWTPayload, JWTVerifyOptions } from 'jose';
import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { jwtVerify } from 'jose/jwt/verify';
import { importVerificationKey } from '../../config/keys.js';
import type { JwtCheckSettings } from '../../config/schema/auth.js';
import type { WebClient } from '../../call/web-client.js';
import { identityOf, VerifiedCache, type Verified } from '../identity.js';
import { ProviderFailure, Refusal } from '../refusal.js';
import type { Tokens } from '../session/account.js';
import { readClaims, scopesIn, usernameIn, whyNameless } from './claims.js';
import { KeySet } from './key-set.js';

/** A token is checked again this often, so that a key which was withdrawn stops working. */
const RECHECK_MS = 5 * 60_000;

/** In an issuer, this stands for the Microsoft Entra tenant that the token names in `tid`. */
export const TENANT_MARK = '{tenantid}';

interface Check {
  settings: JwtCheckSettings;
  options: JWTVerifyOptions;
  keys: KeyObject | KeySet;
}

async function keysFor({ keys, settings }: Check, token: string): Promise<(KeyObject | CryptoKey)[]> {
  if (!(keys instanceof KeySet)) return [keys];
  const { alg, kid } = decodeProtectedHeader(token);
  return alg === settings.alg ? keys.keysFor({ alg, kid }) : [];
}

function accept(token: string, claims: JWTPayload, settings: JwtCheckSettings): Verified {
  const { clock_tolerance: tolerance, username_claim: nameClaim, scopes_claim: scopesClaim } = settings;
  const { iat = 0, exp = Infinity } = claims;
  const now = Date.now();
  if (iat * 1000 > now + tolerance && !settings.not_verify_expire)
    throw new Error('"iat" lies in the future');
  const username = usernameIn(claims, nameClaim);
  if (nameClaim && username === undefined) throw new Error(whyNameless(claims, nameClaim));
  return {
    identity: identityOf(
      { username: username ?? '', scopes: scopesIn(claims, scopesClaim), claims, token },
      { namedBy: nameClaim ? 'username_claim' : undefined },
    ),
    until: Math.min(exp * 1000 + tolerance, now + RECHECK_MS),
  };
}

/** One list of `jwt_checks`, with the tokens that have passed it. */
export class JwtVerifier {
  readonly #checks: readonly Check[];
  readonly #cache = new VerifiedCache();
  /**
   * The checks without `bearer_only`. They have their own cache, so a token cached by a `bearer_only` check
   * can't pass.
   */
  readonly forSignIn: JwtVerifier;

  /** `tenants` are the values of `allow.claims.tid`. */
  constructor(checks: readonly JwtCheckSettings[], web: WebClient, tenants: readonly string[] = []) {
    this.#checks = checks.flatMap((written) => {
      const { alg, audience, secret = '', jwks_url: url, clock_tolerance: tolerance } = written;
      const keys = url ? new KeySet(url, web) : importVerificationKey(alg, secret);
      const issuers = written.issuer.includes(TENANT_MARK)
        ? tenants.map((tenant) => written.issuer.replace(TENANT_MARK, () => tenant))
        : [written.issuer];
      return issuers.map((issuer) => ({
        settings: { ...written, issuer },
        options: { algorithms: [alg], issuer, audience, clockTolerance: tolerance / 1000 },
        keys,
      }));
    });
    const shared = checks.filter((check) => !check.bearer_only);
    this.forSignIn = shared.length === checks.length ? this : new JwtVerifier(shared, web, tenants);
  }

  hasCheckFor(token: string): boolean {
    return this.#checksFor(token).length > 0;
  }

  /** Answers at once for a token that it has seen. Rejects with a Refusal, or a ProviderFailure. */
  verify(token: string): Verified | Promise<Verified> {
    return this.#cache.get(token) ?? this.#verifyAnew(token);
  }

  /** For a request that was admitted with this token, which may have expired since. */
  verifyAgain(token: string): Promise<Verified> {
    const { exp = Infinity } = readClaims(token);
    return this.verifyForLogin({ access: token, expiresAt: Number(exp) * 1000 });
  }

  /**
   * Checks a session's access token. An expired one is checked as of just before its expiry, so it still
   * names the user.
   */
  async verifyForLogin({ access, expiresAt = Infinity }: Tokens): Promise<Verified> {
    return expiresAt > Date.now()
      ? this.verify(access)
      : this.#verifyAnew(access, new Date(expiresAt - 1000));
  }

  #checksFor(token: string): Check[] {
    const { iss } = readClaims(token);
    return this.#checks.filter(({ settings }) => settings.issuer === iss);
  }

  async #verifyAnew(token: string, currentDate?: Date): Promise<Verified> {
    // jose checks the issuer itself, so with only one check the token need not be decoded first to pick one.
    const isLone = this.#checks.length === 1 && !(this.#checks[0]?.keys instanceof KeySet);
    const checks = isLone ? this.#checks : this.#checksFor(token);
    const failures: unknown[] = [];
    const note = (failure: unknown): [] => (failures.push(failure), []);
    for (const check of checks) {
      for (const key of await keysFor(check, token).catch(note)) {
        try {
          const { payload } = await jwtVerify(token, key, { ...check.options, currentDate });
          const verified = accept(token, payload, check.settings);
          if (currentDate) return { ...verified, until: Date.now() + RECHECK_MS };
          this.#cache.set(token, verified);
          return verified;
        } catch (failure) {
          note(failure);
        }
      }
    }
    const outage = failures.find((failure) => failure instanceof ProviderFailure);
    if (outage) throw outage;
    const reasons = failures.map((failure) => (failure as Error).message).join('; ');
    const otherwise = checks.length > 0 ? 'no key fits it' : 'it is no JWT of an issuer in jwt_checks';
    throw new Refusal(`bad token: ${reasons || otherwise}`);
  }
}
