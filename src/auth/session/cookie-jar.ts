import type { Exchange } from '../../http/exchange.js';
import { forbidStoring } from '../../http/private-responses.js';
import { ProviderFailure } from '../refusal.js';
import { isInDomain, NAME_SUFFIX_MARK } from './cookie-names.js';

/** Browsers drop a cookie whose name and value pass 4,096 bytes. */
const PIECE_BYTES = 3900;
const MAX_PIECES = 8;
const MAX_NAMESAKES = 3;
/** This mark ends every piece but the last, so that a piece left over from a longer cookie is never read. */
const CONTINUED = '~';

function pieceName(name: string, index: number): string {
  return index === 0 ? name : `${name}${NAME_SUFFIX_MARK}${index}`;
}

export class CookieTooLarge extends ProviderFailure {}

/** Where a browser sends a cookie. By default, that is every path of the gateway on this host. */
export interface CookiePlace {
  /** The cookie goes to this domain and its subdomains. It is ignored if the request's host is outside them. */
  domain?: string;
  pathOf?: (exchange: Exchange) => string;
}

/** One request's cookies, where a long value spans several. It has the shape of Koa's `ctx.cookies`. */
export class CookieJar {
  readonly #exchange: Exchange;
  readonly #pairs: readonly string[];
  readonly #place: CookiePlace;

  constructor(exchange: Exchange, place: CookiePlace = {}) {
    this.#place = place;
    this.#exchange = exchange;
    this.#pairs = exchange.ctx.req.headers.cookie?.split(';').map((pair) => pair.trim()) ?? [];
  }

  /** The names that came, oldest first. */
  names(): string[] {
    return this.#pairs.map((pair) => pair.split('=', 1)[0] ?? '');
  }

  // Takes the last cookie of this name. Browsers sort by longest path and then by age, so that is the gateway's newest.
  get(name: string): string | undefined {
    return this.#join(name, (pieces) => pieces.at(-1));
  }

  /** A browser holds two cookies of one name when `session.domain` has changed between two sign-ins. */
  getAll(name: string): string[] {
    const values = Array.from({ length: MAX_NAMESAKES }, (_item, rank) =>
      this.#join(name, (pieces) => pieces[rank] ?? pieces.at(-1)),
    );
    return [...new Set([...values, this.get(name)])].filter((value) => value !== undefined);
  }

  /** An empty value removes the cookie. */
  set(name: string, value: string, { maxAge }: { maxAge?: number | false } = {}): void {
    const size = PIECE_BYTES - name.length;
    const count = Math.ceil(value.length / size);
    if (count > MAX_PIECES) throw new CookieTooLarge(`its tokens need more than ${MAX_PIECES} cookies`);
    // A browser would drop a cookie for a domain that the host is not in.
    const domain = isInDomain(this.#exchange.client.host, this.#place.domain)
      ? this.#place.domain
      : undefined;
    for (let index = 0; index < MAX_PIECES; index++) {
      const piece = value.slice(index * size, (index + 1) * size) + (index < count - 1 ? CONTINUED : '');
      const fullName = pieceName(name, index);
      const hasCome = this.#pieces(fullName).length > 0;
      if (piece !== '') this.#send(fullName, piece, Math.ceil(Number(maxAge) / 1000), domain);
      else if (index === 0 || hasCome) this.#send(fullName, '', 0, domain);
      // The browser may hold a host-only cookie from before `session.domain` was set, so that is removed too.
      if (value === '' && domain && hasCome) this.#send(fullName, '', 0, undefined);
    }
  }

  #join(name: string, pick: (pieces: string[]) => string | undefined): string | undefined {
    let value = '';
    for (let index = 0; index < MAX_PIECES; index++) {
      const piece = pick(this.#pieces(pieceName(name, index)));
      if (piece === undefined) break;
      if (!piece.endsWith(CONTINUED)) return value + piece;
      value += piece.slice(0, -1);
    }
    return value || undefined;
  }

  #pieces(name: string): string[] {
    const start = `${name}=`;
    return this.#pairs.filter((pair) => pair.startsWith(start)).map((pair) => pair.slice(start.length));
  }

  #send(name: string, value: string, seconds: number, domain: string | undefined): void {
    const { ctx, client } = this.#exchange;
    const path = this.#place.pathOf?.(this.#exchange).replaceAll(';', '%3B') ?? (client.prefix || '/');
    const attributes = `${domain ? `Domain=${domain}; ` : ''}Path=${path}; Max-Age=${seconds}; HttpOnly; SameSite=Lax`;
    ctx.append(
      'Set-Cookie',
      `${name}=${value}; ${attributes}${client.protocol === 'https' ? '; Secure' : ''}`,
    );
    forbidStoring(ctx.res);
  }
}
