import type { Exchange } from '../../http/exchange.js';
import type { Provider } from '../provider/provider.js';
import { loginCookieName, NAME_SUFFIX_MARK, type SessionScope } from '../session/cookie-names.js';
import type { EndedTokens } from '../session/ended-tokens.js';
import { Seal } from '../session/seal.js';
import { SealedCookies } from '../session/sealed-cookies.js';
import type { Sessions } from '../session/sessions.js';
import { ownPageUrl } from './urls.js';

const REPEAT_MS = 60_000;

export interface LogoutParts {
  scope: SessionScope;
  keys: readonly string[];
  sessions: Sessions;
  endedTokens: EndedTokens;
  providers: readonly Provider[];
}

/** What is left to do once the session has ended here. */
interface Farewell {
  isAtProvider: boolean;
  /** The provider's name. The one in `oidc` has none. */
  provider?: string;
  idToken?: string;
}

/** Ends a login, here and at the provider. Doing it twice gives the same result as doing it once. */
export class Logout {
  readonly #parts: LogoutParts;
  readonly #cookies: SealedCookies<Farewell>;
  readonly #cookieName: string;

  constructor(parts: LogoutParts) {
    const { scope, keys } = parts;
    this.#parts = parts;
    this.#cookies = new SealedCookies(new Seal(keys, scope.name, 'logout'), {
      pathOf: (exchange) => ownPageUrl(exchange, 'logout'),
    });
    this.#cookieName = `${loginCookieName(scope.name)}${NAME_SUFFIX_MARK}logout`;
  }

  /** Ends the request's login here, and tells what the provider has to end. */
  async endHere(exchange: Exchange): Promise<Farewell> {
    const { sessions, providers, endedTokens } = this.#parts;
    const accounts = await sessions.end(exchange);
    if (providers.length === 0) return { isAtProvider: false };
    if (accounts.length === 0) {
      // On a repeated logout, the cookie that the first one set names the provider. If the session has simply expired,
      // the user may still be signed in at a provider, but it can be named only if the route has just one.
      const guess = { isAtProvider: providers.length === 1, provider: providers[0]?.settings.name };
      return this.#cookies.read(exchange, this.#cookieName) ?? guess;
    }
    const account = accounts.findLast((it) => providers.some((provider) => provider.owns(it)));
    const farewell = {
      isAtProvider: account !== undefined,
      provider: account && providers.find((provider) => provider.owns(account))?.settings.name,
      idToken: account?.tokens?.id,
    };
    if (farewell.idToken) await endedTokens.end(farewell.idToken);
    await this.#cookies.write(exchange, this.#cookieName, farewell, REPEAT_MS);
    return farewell;
  }

  /** The provider's logout page, if there is one to visit. Rejects while the provider is down. */
  async urlAtProvider({ isAtProvider, provider: name, idToken }: Farewell): Promise<string | undefined> {
    const provider = this.#parts.providers.find(({ settings }) => settings.name === name);
    return isAtProvider ? provider?.signOutUrl?.(idToken) : undefined;
  }
}
