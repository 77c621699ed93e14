import type { Call } from '../../call/call.js';
import type { Credential } from '../../call/credential.js';
import { claimAt } from '../../config/placeholders.js';
import type { CredentialSettings } from '../../config/schema/credentials.js';
import type { Identity } from '../../http/exchange.js';
import type { Signer } from './signer.js';

const LIFETIME_SECONDS = 300;
/** Signing costs more than the call itself, so a caller's assertion is reused for this long. */
const REUSE_MS = 60_000;

interface Signed {
  value: string | Promise<string>;
  readonly until: number;
}

/** A JWT in which the gateway tells a service who calls. */
export class Assertion implements Credential {
  readonly header: string;
  readonly #settings: CredentialSettings;
  readonly #signer: Signer;
  /** An entry lives no longer than its identity, whose caches are bounded. */
  readonly #signed = new WeakMap<Identity, Signed>();

  constructor(settings: CredentialSettings, signer: Signer) {
    this.header = settings.header;
    this.#settings = settings;
    this.#signer = signer;
  }

  valueFor({ scope }: Call): string | undefined | Promise<string> {
    const identity = scope?.caller.identity;
    if (!identity) return undefined;
    const now = Date.now();
    const kept = this.#signed.get(identity);
    if (kept && now < kept.until) return kept.value;
    const signed: Signed = {
      value: this.#sign(identity, now).then((value) => (signed.value = value)),
      until: now + REUSE_MS,
    };
    this.#signed.set(identity, signed);
    return signed.value;
  }

  async #sign(identity: Identity, now: number): Promise<string> {
    const { username, scopes, claims } = identity.user;
    const listed = this.#settings.claims.map((name): [string, unknown] => [
      name,
      name === 'username' ? username : (claimAt(claims, name) ?? undefined),
    ]);
    const iat = Math.floor(now / 1000);
    const token = await this.#signer.sign({
      ...Object.fromEntries(listed),
      aud: this.#settings.audience,
      sub: subjectOf(identity),
      // Scopes may come from a list of groups, and "not admin" must not read as two scopes.
      scope: scopes.map((name) => name.replaceAll(/[\s%]/g, encodeURIComponent)).join(' '),
      iat,
      exp: iat + LIFETIME_SECONDS,
    });
    return this.header === 'authorization' ? `Bearer ${token}` : token;
  }
}

/** Two providers may give the same `sub` to different people, so the provider's name goes before it. */
function subjectOf({ user: { username, claims }, provider }: Identity): string {
  const { sub } = claims;
  if (typeof sub !== 'number' && (typeof sub !== 'string' || sub === '')) return username;
  return provider === undefined ? String(sub) : `${provider}:${sub}`;
}
