import type { AuthSettings } from '../../config/auth-schema.js';
import { readNamedFile } from '../../config/keys.js';
import type { Exchange } from '../../http/exchange.js';
import { Html, sendPage, view } from '../../http/pages.js';
import { sendCustomPage } from './custom-template.js';
import { ownPageUrl, rootOf } from './urls.js';

const frame = view('sign-in.html');
const style = view('sign-in.css');
const script = view('sign-in.js');
const passwordForm = view('sign-in-password.html');
const providerForm = view('sign-in-provider.html');
const signOutForm = view('sign-out.html');
const notice = view('sign-in-notice.html');

export interface LoginScreen {
  /** A local URL. */
  next: string;
  /** Why the last attempt failed. */
  alert?: string;
  news?: string;
  username?: string;
}

export function takesPasswords({ basic_auth: users, oauth2 }: AuthSettings): boolean {
  return users.length > 0 || oauth2 !== undefined;
}

function titleCase(name: string): string {
  return name.toLowerCase().replaceAll(/(?<![\p{L}\p{N}\p{M}_'])\p{L}/gu, (letter) => letter.toUpperCase());
}

function messageOf({ alert, news }: Pick<LoginScreen, 'alert' | 'news'>): Html {
  const text = alert ?? news;
  return text ? notice({ text, role: alert ? 'alert' : 'status' }) : new Html('');
}

/** The pages on which people sign in and out. */
export class Screens {
  readonly #name: string;
  readonly #auth: AuthSettings;
  readonly #template: string | undefined;

  constructor(route: string, auth: AuthSettings) {
    const { login_page_template: template, login_page_template_path: path } = auth;
    this.#name = titleCase(route);
    this.#auth = auth;
    this.#template = template ?? (path && readNamedFile(path));
  }

  sendLogin(exchange: Exchange, status: number, screen: LoginScreen): void {
    const { next, username = '' } = screen;
    const action = `${ownPageUrl(exchange, 'login')}?next=${encodeURIComponent(next)}`;
    const message = messageOf(screen);
    if (this.#template) {
      return sendCustomPage(exchange.ctx, status, this.#template, { name: this.#name, action, message });
    }
    const forms = [
      ...(takesPasswords(this.#auth) ? [passwordForm({ action, username })] : []),
      ...(this.#auth.oidc ? [providerForm({ action })] : []),
    ];
    const title = `Sign in to ${this.#name}`;
    const content = frame({ title, message, forms });
    sendPage(exchange.ctx, status, { title, content, style: style(), script: script() });
  }

  sendLogout(exchange: Exchange, status: number, alert?: string): void {
    const title = `Sign out of ${this.#name}?`;
    const forms = signOutForm({ action: ownPageUrl(exchange, 'logout'), home: `${rootOf(exchange)}/` });
    const content = frame({ title, message: messageOf({ alert }), forms });
    sendPage(exchange.ctx, status, { title, content, style: style() });
  }
}
