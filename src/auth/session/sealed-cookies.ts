import Koa from 'koa';
import { createSession } from 'koa-session';
import type { Exchange } from '../../http/exchange.js';
import { CookieJar, type CookiePlace } from './cookie-jar.js';
import type { Seal } from './seal.js';

interface SessionContext<Content> {
  sessionOptions: { key: string };
  session: { content?: Content; maxAge: number; manuallyCommit(): Promise<void> };
}

/**
 * Cookies that hold sealed JSON and expire on the server's clock too. koa-session runs them, on an app of
 * their own as it allows one set of options for each app, and commits by hand, before a response streams.
 */
export class SealedCookies<Content> {
  readonly #app = new Koa();
  readonly #seal: Seal;
  readonly #place: CookiePlace;

  constructor(seal: Seal, place: CookiePlace) {
    const encode = (session: unknown): string => seal.seal(session);
    const decode = (text: string): unknown => seal.open(text);
    createSession({ autoCommit: false, signed: false, encode, decode }, this.#app);
    this.#seal = seal;
    this.#place = place;
  }

  /** Undefined when the cookie is missing, damaged, foreign or expired. */
  read(exchange: Exchange, name: string): Content | undefined {
    return this.#sessionOf(exchange, name).content;
  }

  /** What all cookies of this name hold, oldest first, expired or not. */
  readAll(exchange: Exchange, name: string): Content[] {
    return new CookieJar(exchange)
      .getAll(name)
      .flatMap((text) => (this.#seal.open(text) as { content?: Content } | undefined)?.content ?? []);
  }

  async write(exchange: Exchange, name: string, content: Content, lifetimeMs: number): Promise<void> {
    const session = this.#sessionOf(exchange, name);
    session.content = content;
    // koa-session would treat a `maxAge` of zero as one day.
    session.maxAge = Math.max(1, lifetimeMs);
    await session.manuallyCommit();
  }

  remove(exchange: Exchange, name: string): void {
    new CookieJar(exchange, this.#place).set(name, '');
  }

  #sessionOf(exchange: Exchange, name: string): SessionContext<Content>['session'] {
    const context = Object.assign(this.#app.createContext(exchange.ctx.req, exchange.ctx.res), {
      cookies: new CookieJar(exchange, this.#place),
    }) as unknown as SessionContext<Content>;
    context.sessionOptions.key = name;
    return context.session;
  }
}
