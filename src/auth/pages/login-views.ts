import type { Context } from 'koa';
import { readNamedFile } from '../../config/keys.js';
import { takesPasswords, type AuthSettings } from '../../config/schema/auth.js';
import type { Exchange } from '../../http/exchange.js';
import { escapeHtml, Html, sendPage, view } from '../../http/pages.js';
import { ownPageUrl, rootOf } from './urls.js';

const frame = view('sign-in.html');
const style = view('sign-in.css');
const script = view('sign-in.js');
const passwordForm = view('sign-in-password.html');
const providerForm = view('sign-in-provider.html');
const signOutForm = view('sign-out.html');
const notice = view('sign-in-notice.html');

export interface LoginView {
  /** A local URL. */
  next: string;
  /** Why the last attempt failed. */
  alert?: string;
  news?: string;
  username?: string;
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
