import { createHash } from 'node:crypto';
import type { RouteSettings } from '../../config/schema/route.js';
import type { SessionSpan, Store } from '../../store/store.js';
import type { Verified } from '../identity.js';
import { readClaims, type Claims } from '../jwt/claims.js';
import { perConfig } from '../per-config.js';
import { Refusal } from '../refusal.js';

/** The longest `clock_tolerance`, for which a token may pass after its expiry. */
const MAX_TOLERANCE_MS = 86_400_000;

const clientIdsOf = perConfig(
  (routes) => new Set(routes.flatMap(({ auth }) => auth?.providers.map((it) => it.client_id) ?? [])),
);

function spanOf(token: string, { iat, exp }: Claims): SessionSpan {
  // Only the header and payload are hashed, because a signature can be altered or re-encoded and still verify.
  const id = createHash('sha256')
    .update(token.slice(0, token.lastIndexOf('.')))
    .digest('base64url');
  return { id, startedAt: Number(iat) * 1000 || 0, endsAt: (Number(exp) * 1000 || 0) + MAX_TOLERANCE_MS };
}

/** The ID tokens that a logout has put in a URL. They stay in the browser's history, so no route may take them. */
export class EndedTokens {
  readonly #store: Store;
  readonly #clientIds: ReadonlySet<unknown>;

  constructor(routes: readonly RouteSettings[], store: Store) {
    this.#store = store;
    this.#clientIds = clientIdsOf(routes);
  }

  end(token: string): Promise<void> {
    return this.#store.revoke(spanOf(token, readClaims(token)));
  }

  /** Passes a verified bearer token on, or rejects with a Refusal. Only one for a route's OIDC client is looked up. */
  check(verified: Verified | Promise<Verified>): Verified | Promise<Verified> {
    if (this.#clientIds.size === 0) return verified;
    if (verified instanceof Promise) return verified.then((it) => this.check(it));
    const { token = '', claims } = verified.identity.user;
    if (![claims.aud].flat().some((audience) => this.#clientIds.has(audience))) return verified;
    const isRevoked = this.#store.isRevoked(spanOf(token, claims));
    if (isRevoked === false) return verified;
    return Promise.resolve(isRevoked).then((isEnded) => {
      if (isEnded) throw new Refusal('bad token: a logout has ended it');
      return verified;
    });
  }
}
