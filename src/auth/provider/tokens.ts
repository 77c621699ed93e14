import type { Verified } from '../identity.js';
import { readClaims } from '../jwt/claims.js';
import type { JwtVerifier } from '../jwt/verifier.js';
import { ProviderFailure, Refusal } from '../refusal.js';
import type { Tokens } from '../session/account.js';

const MAX_LEAD_MS = 60_000;
/** However short-lived its tokens are, a login is not refreshed for every request. */
const MIN_LIFETIME_MS = 1000;

function textOr(value: unknown, otherwise: string | undefined): string | undefined {
  return typeof value === 'string' && value !== '' ? value : otherwise;
}

/** The tokens in a provider's answer. What a refresh does not send anew is kept from `previous`. */
export function tokensIn(answer: Readonly<Record<string, unknown>>, previous?: Tokens): Tokens {
  const access = textOr(answer.access_token, '') ?? '';
  if (!/^[\x21-\x7e]+$/.test(access)) throw new ProviderFailure('its answer holds no access token');
  const tokens = { access, refresh: textOr(answer.refresh_token, previous?.refresh) };
  const now = Date.now();
  const { exp } = readClaims(access);
  const lifetime = Math.max(
    MIN_LIFETIME_MS,
    Math.min(
      Number(answer.expires_in) * 1000 || Infinity,
      typeof exp === 'number' ? exp * 1000 - now : Infinity,
    ),
  );
  if (lifetime === Infinity) return tokens;
  const expiresAt = now + lifetime;
  return { ...tokens, expiresAt, refreshAt: expiresAt - Math.min(MAX_LEAD_MS, Math.round(lifetime / 3)) };
}

/**
 * If a newly issued token fails `jwt_checks`, the config is at fault, so this is not reported as the user's
 * failure.
 */
export async function verifyIssued(verifier: JwtVerifier, { access }: Tokens): Promise<Verified> {
  try {
    return await verifier.verify(access);
  } catch (cause) {
    if (!(cause instanceof Refusal)) throw cause;
    throw new ProviderFailure(new Error('its token does not pass jwt_checks', { cause }));
  }
}
