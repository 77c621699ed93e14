import { isUtf8 } from 'node:buffer';
import { takesPasswords } from '../../config/schema/auth.js';
import type { Exchange } from '../../http/exchange.js';
import { wantsHtml } from '../../http/pages.js';
import { SingleFlight } from '../../store/single-flight.js';
import { VerifiedCache, withAuthorization, type Verified } from '../identity.js';
import { headerHoldsKey } from '../keys.js';
import type { Credentials, Passwords, SignedIn } from '../password/passwords.js';
import { Refusal } from '../refusal.js';
import type { Authenticator } from './authenticator.js';

/** A name and a password in the `Authorization` header, for `basic_auth` or the password grant. */
export const basic: Authenticator = {
  name: 'basic',
  open({ passwords }) {
    if (!passwords) return undefined;
    const verifier = new BasicVerifier(passwords);
    return ({ ctx, client }) => {
      const { authorization = '' } = ctx.req.headers;
      const isPassword = /^basic /i.test(authorization) && !headerHoldsKey(authorization);
      return isPassword ? verifier.verify(authorization, client.ip) : undefined;
    };
  },
  challenge: (exchange, auth, realm) => (takesPasswords(auth) ? basicChallenge(exchange, realm) : undefined),
  securityScheme: (auth) => (takesPasswords(auth) ? { type: 'http', scheme: 'basic' } : undefined),
};

/** A browser is not offered Basic, which would open its own password box. */
export function basicChallenge(exchange: Exchange, realm: string): string | undefined {
  return isBrowser(exchange) ? undefined : `Basic ${realm}, charset="UTF-8"`;
}

// Over plain http, browsers send no Sec-Fetch headers.
function isBrowser({ ctx }: Exchange): boolean {
  const { 'sec-fetch-mode': mode, 'x-requested-with': script, 'user-agent': agent } = ctx.req.headers;
  return (mode ?? script) !== undefined || agent?.startsWith('Mozilla/') === true || wantsHtml(ctx);
}

function credentialsIn(header: string): Credentials {
  const bytes = Buffer.from(/^basic +([a-z\d+/]+={0,2})$/i.exec(header)?.[1] ?? '', 'base64');
  // Older clients send Latin-1.
  const text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  const colon = text.indexOf(':');
  if (colon === -1) throw new Refusal('the Basic credentials are malformed');
  return { username: text.slice(0, colon), password: text.slice(colon + 1) };
}

/** Checks Basic credentials and caches those that pass, since a client sends them with every request. */
class BasicVerifier {
  readonly #passwords: Passwords;
  readonly #cache = new VerifiedCache<SignedIn>();
  readonly #attempts = new SingleFlight<SignedIn>();
  readonly #checks = new SingleFlight<SignedIn>();

  constructor(passwords: Passwords) {
    this.#passwords = passwords;
  }

  /** Answers at once for a header that it has seen. Rejects with a Refusal if it is wrong. */
  verify(header: string, ip: string): Verified | Promise<Verified> {
    const known = this.#cache.get(header);
    if (known && !this.#passwords.throttle.isSuspect(ip, known.account.username)) return known;
    return this.#attempts.run(`${ip} ${header}`, () => this.#attempt(header, ip));
  }

  // The throttle is applied to each address first. Only then do requests with equal credentials share one check.
  async #attempt(header: string, ip: string): Promise<SignedIn> {
    const credentials = credentialsIn(header);
    const mayRecall = !this.#passwords.throttle.isSuspect(ip, credentials.username);
    return this.#passwords.check(ip, credentials, async (check) => {
      const known = mayRecall ? this.#cache.get(header) : undefined;
      return known ?? this.#checks.run(header, async () => this.#remember(header, await check()));
    });
  }

  #remember(header: string, { account: { tokens, ...account }, identity, until }: SignedIn): SignedIn {
    const entry = {
      account,
      // Services get a listed user's Basic header unchanged. For a provider's user they get the access token.
      identity: tokens ? identity : withAuthorization(identity, header),
      until: Math.min(until, tokens?.refreshAt ?? Infinity),
    };
    this.#cache.set(header, entry);
    return entry;
  }
}
