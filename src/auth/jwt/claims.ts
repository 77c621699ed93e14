import { decodeJwt } from 'jose/jwt/decode';

export type Claims = Readonly<Record<string, unknown>>;

const NAME_CLAIMS = ['username', 'user_name', 'preferred_username', 'email', 'sub'];

/** What a token says, unchecked. Anything but a JWT says nothing. */
export function readClaims(token: string | undefined): Claims {
  try {
    return token === undefined ? {} : decodeJwt(token);
  } catch {
    return {};
  }
}

function member(value: unknown, name: string): unknown {
  const isThere = typeof value === 'object' && value !== null && Object.hasOwn(value, name);
  return isThere ? (value as Claims)[name] : undefined;
}

/** A claim by its name, which may be a URL, else by a path such as `realm_access.roles`. */
function claimAt(claims: Claims, name: string): unknown {
  return member(claims, name) ?? name.split('.').reduce(member, claims);
}

export function usernameIn(claims: Claims, claim?: string): string | undefined {
  for (const value of claim ? [claimAt(claims, claim)] : NAME_CLAIMS.map((name) => claims[name])) {
    if (typeof value === 'string' && value !== '') return value;
    if (Number.isSafeInteger(value)) return String(value);
  }
  return undefined;
}

export function scopesIn(claims: Claims, claim?: string): string[] {
  const value = claim ? claimAt(claims, claim) : (claims.scope ?? claims.scp);
  const scopes: unknown[] = typeof value === 'string' ? value.split(' ') : Array.isArray(value) ? value : [];
  return scopes.filter((scope): scope is string => typeof scope === 'string' && scope !== '');
}
