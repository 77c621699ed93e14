import type { Context } from 'koa';
import { readNamedFile } from '../../config/keys.js';
import { takesPasswords, type AuthSettings } from '../../config/schema/auth.js';
import type { Exchange } from '../../http/exchange.js';
import { escapeHtml, Html, sendPage, view } from '../../http/pages.js';
import { loginUrl, ownPageUrl, rootOf } from './urls.js';

const frame = view('sign-in.html');
const style = view('sign-in.css');
const script = view('sign-in.js');
const passwordForm = view('sign-in-password.html');
const providerForm = view('sign-in-provider.html');
const signOutForm = view('sign-out.html');
const notice = view('sign-in-notice.html');

export const REFUSAL_ADVICE = "Sign in with another account, or ask the site's owner for access.";

export interface LoginView {
  /** A local URL. */
  next: string;
  /** Why the last attempt failed. */
  alert?: string;
  news?: string;
  username?: string;
  /** An account was refused, so the provider is asked not to use it again by itself. */
  wantsAnother?: boolean;
}

function titleCase(name: string): string {
  return name.toLowerCase().replaceAll(/(?<![\p{L}\p{N}\p{M}_'])\p{L}/gu, (letter) => letter.toUpperCase());
}

function messageOf({ alert, news }: Pick<LoginView, 'alert' | 'news'>): Html {
  const text = alert ?? news;
  return text ? notice({ text, role: alert ? 'alert' : 'status' }) : new Html('');
}

/** The pages on which people sign in and out. */
export class LoginViews {
  readonly #name: string;
  readonly #auth: AuthSettings;
  readonly #template: string | undefined;

  constructor(route: string, auth: AuthSettings) {
    const { login_page_template: template, login_page_template_path: path } = auth;
    this.#name = titleCase(route);
    this.#auth = auth;
    this.#template = template ?? (path && readNamedFile(path));
  }

  sendLogin(exchange: Exchange, status: number, screen: LoginView): void {
    if (!this.#template) return this.#send(exchange, status, `Sign in to ${this.#name}`, screen);
    const action = loginUrl(exchange, screen.next, screen.wantsAnother ? 'another' : undefined);
    sendCustomPage(exchange.ctx, status, this.#template, {
      name: this.#name,
      action,
      message: messageOf(screen),
    });
  }

  /** For a caller who is signed in, and may not open the page. */
  sendRefusal(exchange: Exchange, username: string, next: string): void {
    const alert = `You are signed in as ${username}. This account may not open this page. ${REFUSAL_ADVICE}`;
    this.#send(exchange, 403, `No access to ${this.#name}`, { next, alert, wantsAnother: true }, [
      this.#signOutForm(exchange),
    ]);
  }

  sendLogout(exchange: Exchange): void {
    const title = `Sign out of ${this.#name}?`;
    const forms = this.#signOutForm(exchange);
    sendPage(exchange.ctx, 200, { title, content: frame({ title, forms }), style: style() });
  }

  #signOutForm(exchange: Exchange): Html {
    return signOutForm({ action: ownPageUrl(exchange, 'logout'), home: `${rootOf(exchange)}/` });
  }

  #send(exchange: Exchange, status: number, title: string, screen: LoginView, below: Html[] = []): void {
    const { next, username = '', wantsAnother } = screen;
    const action = loginUrl(exchange, next, wantsAnother ? 'another' : undefined);
    const label = wantsAnother && !takesPasswords(this.#auth) ? 'Use another account' : 'Use single sign-on';
    const forms = [
      ...(takesPasswords(this.#auth) ? [passwordForm({ action, username })] : []),
      ...(this.#auth.oidc ? [providerForm({ action, label })] : []),
      ...below,
    ];
    const content = frame({ title, message: messageOf(screen), forms });
    sendPage(exchange.ctx, status, { title, content, style: style(), script: script() });
  }
}

/** Fills a template as Go's Sprintf would: `%s` in turn, `%[2]s` by place, `%%` for a percent sign. */
function fill(template: string, values: readonly string[]): string {
  let next = 0;
  return template.replaceAll(/%%|%(?:\[(\d)\])?s/g, (verb, place?: string) => {
    if (verb === '%%') return '%';
    if (place) next = Number(place) - 1;
    return escapeHtml(values[next++] ?? '');
  });
}

/** Answers with an operator's own login page. It has no place for a message, so that goes into its form. */
function sendCustomPage(
  ctx: Context,
  status: number,
  template: string,
  { name, action, message }: { name: string; action: string; message: Html },
): void {
  const page = fill(template, [name, action]);
  const form = /<form\b[^>]*>/i.exec(page);
  const place = form ? form.index + form[0].length : page.length;
  ctx.status = status;
  ctx.set({
    'Content-Security-Policy': "frame-ancestors 'none'",
    'Cache-Control': 'no-store',
    'X-Frame-Options': 'DENY',
  });
  ctx.type = 'html';
  ctx.body = page.slice(0, place) + message.markup + page.slice(place);
}
