import { randomBytes } from 'node:crypto';
import type { Exchange, Identity } from '../../http/exchange.js';
import { HttpProblem } from '../../http/problem.js';
import { audit } from '../../observe/audit.js';
import type { Log } from '../../observe/log.js';
import type { Store } from '../../store/store.js';
import { VerifiedCache, type Verified } from '../identity.js';
import { Refusal } from '../refusal.js';
import { isSameUser, ownerOf, type Account, type AccountSource } from './account.js';
import { CookieJar, CookieTooLarge } from './cookie-jar.js';
import { loginCookieName, type SessionScope } from './cookie-names.js';
import type { Directory } from './directory.js';
import type { Owners } from './owners.js';
import { providerGroupsOf } from './provider-groups.js';
import { Seal } from './seal.js';
import { SealedCookies } from './sealed-cookies.js';
import { dueAt, hasExpiredTokens, sessionOf, usernameOf, withSession, type Session } from './session.js';
import { TokenRefresher } from './token-refresher.js';
import { underName } from './user-group.js';

export interface SessionsParts {
  route: string;
  scope: SessionScope;
  keys: readonly string[];
  lifetimeMs: number;
  /** Services get the access token, so a login that can't refresh it ends with it. */
  needsLiveToken: boolean;
  sources: readonly AccountSource[];
  store: Store;
  directory: Directory;
  /** Absent without personal tokens. */
  owners: Owners | undefined;
  log: Log;
}

/** Who is signed in, as a page tells it. */
export interface Visitor {
  username: string;
  /** Absent while the session can't be checked. */
  identity?: Identity;
}

interface OpenSession extends Verified {
  session: Session;
}

/** The logins that one route accepts, each held by a cookie. */
export class Sessions {
  readonly #parts: SessionsParts;
  readonly #name: string;
  readonly #cookies: SealedCookies<Session>;
  readonly #refresher: TokenRefresher;
  readonly #cache = new VerifiedCache<OpenSession>();

  constructor(parts: SessionsParts) {
    const { route, scope, keys, store, log } = parts;
    this.#parts = parts;
    this.#name = loginCookieName(scope.name);
    this.#cookies = new SealedCookies(new Seal(keys, scope.name, 'login'), { domain: scope.domain });
    this.#refresher = new TokenRefresher(store, new Seal(keys, scope.name, 'tokens'), log, {
      onRenewed: ({ account }) => parts.owners?.note(account),
      onEnded: (session, reason) =>
        audit(log, 'session_ended', undefined, { route, user: usernameOf(session), reason }),
    });
  }

  /** The text of the request's login cookie, if it has one. */
  cookieOf(exchange: Exchange): string | undefined {
    return new CookieJar(exchange).get(this.#name);
  }

  /** Answers at once for a cookie that it has seen. Rejects with a Refusal if it is no good. */
  verify(exchange: Exchange, cookie: string): Verified | Promise<Verified> {
    if (exchange.earlier) return this.#reopen(exchange);
    const known = this.#cache.get(cookie);
    if (!known) return this.#open(exchange, cookie);
    const isLive = this.#parts.store.isLive(known.session);
    return isLive === true ? known : demandLive(known.session, isLive).then(() => known);
  }

  async visitorOf(exchange: Exchange): Promise<Visitor | undefined> {
    const cookie = this.cookieOf(exchange);
    if (cookie === undefined) return undefined;
    try {
      const { identity } = await this.verify(exchange, cookie);
      return { username: identity.user.username, identity };
    } catch (error) {
      if (error instanceof Refusal) return undefined;
      if (!(error instanceof HttpProblem)) throw error;
      const carried = this.#cookies.read(exchange, this.#name);
      return carried && { username: carried.account.username };
    }
  }

  /** `begunAt` is when this sign-in began. If another tab has signed the same user in since, both share that session. */
  async start(exchange: Exchange, account: Account, username: string, begunAt = Infinity): Promise<void> {
    const { route, scope, store, directory, lifetimeMs } = this.#parts;
    const carried = this.#cookies.read(exchange, this.#name);
    await this.#parts.owners?.note(account);
    const atProvider = providerGroupsOf(account);
    // The other tab's session is reused, because ending it would fail the requests that tab has under way.
    if (
      carried &&
      carried.startedAt > begunAt &&
      isSameUser(carried.account, account) &&
      atProvider.every((group) => carried.groups?.includes(group)) &&
      (await store.isLive(carried))
    )
      return this.#send(exchange, { ...carried, account });
    const startedAt = Date.now();
    const id = randomBytes(16).toString('base64url');
    const span = underName({ id, startedAt, endsAt: startedAt + lifetimeMs, groups: atProvider }, username);
    const session = { ...span, generation: 0, account };
    const owner = ownerOf(scope.name, account);
    await directory.name(atProvider, username, lifetimeMs);
    await directory.add({ ...span, kind: 'session', user: username, owner, route, ip: exchange.client.ip });
    // The previous session is ended now, because no logout could reach it once its cookie is replaced.
    const replaced = await this.#endCarried(exchange, 'session_ended', 'the browser signed in again');
    if (replaced.length > 0) clearBrowserCache(exchange);
    await this.#send(exchange, session);
  }

  /** The route has refused this account at its sign-in. Its personal tokens must not go on with the older claims. */
  async noteRefused(account: Account): Promise<void> {
    await this.#parts.owners?.noteIfKnown(account);
  }

  /** Ends the request's logins, for every copy of their cookies. It gives their accounts, oldest first. */
  async end(exchange: Exchange): Promise<Account[]> {
    const ended = await this.#endCarried(exchange, 'sign_out');
    this.#cookies.remove(exchange, this.#name);
    clearBrowserCache(exchange);
    return ended.map(({ account }) => account);
  }

  async #endCarried(
    exchange: Exchange,
    event: 'sign_out' | 'session_ended',
    reason?: string,
  ): Promise<Session[]> {
    const { route, store, log } = this.#parts;
    const carried = this.#cookies.readAll(exchange, this.#name).toSorted((a, b) => a.startedAt - b.startedAt);
    await Promise.all(carried.map((session) => store.endSession(session)));
    for (const session of carried) audit(log, event, exchange, { route, user: usernameOf(session), reason });
    return carried;
  }

  /** The account as this config sees it. Rejects with a Refusal if its user or provider has left the config. */
  async identify(account: Account): Promise<Verified> {
    return this.#sourceOf(account).identify(account);
  }

  #sourceOf(account: Account): AccountSource {
    const source = this.#parts.sources.find((candidate) => candidate.owns(account));
    if (!source) throw new Refusal("the session's user or provider has changed in the config");
    return source;
  }

  /** For a request under way. Only the config has changed, so neither the clock nor the store is asked. */
  async #reopen(exchange: Exchange): Promise<Verified> {
    const session = sessionOf(exchange.earlier?.identity);
    if (!session || !this.#cookies.readAll(exchange, this.#name).some(({ id }) => id === session.id))
      throw new Refusal('the request was not admitted by a login cookie that this route opens');
    return this.identify(session.account);
  }

  async #open(exchange: Exchange, cookie: string): Promise<Verified> {
    const carried = this.#cookies.read(exchange, this.#name);
    if (!carried) throw new Refusal('the login cookie is damaged, expired or sealed with another key');
    try {
      // A cookie of an earlier release has no groups.
      return await this.#resume(exchange, cookie, { groups: providerGroupsOf(carried.account), ...carried });
    } catch (error) {
      throw Refusal.noting(error, { user: usernameOf(carried) });
    }
  }

  async #resume(exchange: Exchange, cookie: string, carried: Session): Promise<Verified> {
    const { store, lifetimeMs, needsLiveToken } = this.#parts;
    // A shorter `session_ttl` holds for logins that were made before it, too.
    const endsAt = Math.min(carried.endsAt, carried.startedAt + lifetimeMs);
    if (endsAt <= Date.now()) throw new Refusal('the login has expired');
    const source = this.#sourceOf(carried.account);
    if (needsLiveToken && carried.account.tokens?.access === '')
      throw new Refusal('the login is older than the need for its access token');
    await demandLive(carried, store.isLive(carried));

    const isDue = carried.account.tokens?.refresh !== undefined && dueAt(carried) <= Date.now();
    const session = isDue ? await this.#refresher.renew(carried, source) : carried;
    if (session !== carried) await this.#send(exchange, session);
    const endsWithToken = needsLiveToken || session.account.tokens?.refresh !== undefined;
    if (endsWithToken && hasExpiredTokens(session)) throw new Refusal("the session's token has expired");
    const { identity, until } = await source.identify(session.account);
    // `sessions end` ends sessions by name, and the user's current name is known only at this point.
    const named = underName(session, identity.user.username);
    await demandLive(named, store.isLive(named));
    const opened = {
      session: named,
      identity: withSession(identity, named),
      until: Math.min(until, endsAt, endsWithToken ? dueAt(session) : Infinity),
    };
    // The entry is charged twice the Cookie header's length: once for the header, and once for the unsealed session.
    if (!isDue) this.#cache.set(cookie, opened, 2 * (exchange.ctx.req.headers.cookie?.length ?? 0));
    return opened;
  }

  async #send(exchange: Exchange, session: Session): Promise<void> {
    const write = (account: Account): Promise<void> =>
      this.#cookies.write(exchange, this.#name, { ...session, account }, session.endsAt - Date.now());
    try {
      await write(session.account);
    } catch (error) {
      const source = this.#parts.sources.find((candidate) => candidate.owns(session.account));
      if (!(error instanceof CookieTooLarge) || !source?.shrink) throw error;
      await write(await source.shrink(session.account));
    }
  }
}

/** `Vary: Cookie` covers neither the browser's back/forward cache nor pages that another proxy has served. */
function clearBrowserCache({ ctx }: Exchange): void {
  ctx.set('Clear-Site-Data', '"cache"');
}

async function demandLive(session: Session, isLive: boolean | Promise<boolean>): Promise<void> {
  if (!(await isLive))
    throw Refusal.noting(new Refusal('the login was ended'), { user: usernameOf(session) });
}
