import Koa from 'koa';
import type { Exchange } from '../../http/exchange.js';
import { CookieJar } from './cookie-jar.js';
import type { Seal } from './seal.js';

interface SessionContext<Content> {
  sessionOptions: { key: string };
  session: { content?: Content; maxAge: number; manuallyCommit(): Promise<void> };
}

/**
 * Cookies that hold sealed JSON and expire on the server's clock too. koa-session runs them, on an app of
 * their own as it allows one set of options for each app, and commits by hand, before an answer streams.
 */
export class SealedCookies<Content> {
  readonly #seal: Seal;
  #app: Promise<Koa> | undefined;

  constructor(seal: Seal) {
    this.#seal = seal;
  }

  /** Undefined when the cookie is missing, damaged, foreign or expired. */
  async read(exchange: Exchange, name: string): Promise<Content | undefined> {
    return (await this.#sessionOf(exchange, name)).content;
  }

  async write(exchange: Exchange, name: string, content: Content, lifetimeMs: number): Promise<void> {
    const session = await this.#sessionOf(exchange, name);
    session.content = content;
    // koa-session takes zero for a day.
    session.maxAge = Math.max(1, lifetimeMs);
    await session.manuallyCommit();
  }

  remove(exchange: Exchange, name: string): void {
    new CookieJar(exchange).set(name, '');
  }

  async #sessionOf(exchange: Exchange, name: string): Promise<SessionContext<Content>['session']> {
    const app = await (this.#app ??= this.#createApp());
    const context = Object.assign(app.createContext(exchange.ctx.req, exchange.ctx.res), {
      cookies: new CookieJar(exchange),
    }) as unknown as SessionContext<Content>;
    context.sessionOptions.key = name;
    return context.session;
  }

  async #createApp(): Promise<Koa> {
    const { createSession } = await import('koa-session');
    const app = new Koa();
    const encode = (session: unknown): string => this.#seal.seal(session);
    const decode = (text: string): unknown => this.#seal.open(text);
    createSession({ autoCommit: false, signed: false, encode, decode }, app);
    return app;
  }
}
