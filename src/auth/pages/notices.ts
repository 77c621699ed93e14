import type { Exchange } from '../../http/exchange.js';
import type { Seal } from '../session/seal.js';
import type { LoginView } from './login-views.js';
import { loginUrl } from './urls.js';

const NOTICE_MS = 5 * 60_000;
const MAX_USERNAME_LENGTH = 256;

type Notice = Omit<LoginView, 'next' | 'wantsAnother'>;

interface SealedNotice {
  notice: Notice;
  until: number;
  /** Who was signed in at the time. */
  visitor: string | undefined;
}

/**
 * Carries the news of a failure across the redirect that follows it. It goes in the URL, so that each tab has its own,
 * and is sealed, so that no link can put words on the page and no log learns what was typed.
 */
export class Notices {
  readonly #seal: Seal;

  constructor(seal: Seal) {
    this.#seal = seal;
  }

  /** The URL of the login page that shows this notice. */
  urlOf(exchange: Exchange, { next, wantsAnother, ...rest }: LoginView, visitor: string | undefined): string {
    const notice = { ...rest, username: rest.username?.slice(0, MAX_USERNAME_LENGTH) };
    const sealed = this.#seal.seal({ notice, until: Date.now() + NOTICE_MS, visitor } satisfies SealedNotice);
    return `${loginUrl(exchange, next, wantsAnother ? 'another' : undefined)}&notice=${sealed}`;
  }

  /** Undefined if the notice has expired or the visitor has changed, since Back can return to its URL at any time. */
  read(exchange: Exchange, visitor: string | undefined): Notice | undefined {
    const text = new URLSearchParams(exchange.search).get('notice') ?? '';
    const sealed = this.#seal.open(text) as SealedNotice | undefined;
    return sealed && sealed.until > Date.now() && sealed.visitor === visitor ? sealed.notice : undefined;
  }
}
