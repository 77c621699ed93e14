import type { Context } from 'koa';
import { readNamedFile } from '../../config/keys.js';
import { takesPasswords, type AuthSettings, type ProviderSettings } from '../../config/schema/auth.js';
import type { Exchange, Identity } from '../../http/exchange.js';
import { escapeHtml, Html, sendPage, view } from '../../http/pages.js';
import type { AccessPolicy } from '../policy/access-policy.js';
import { shortfallOf } from '../policy/conditions.js';
import type { Visitor } from '../session/sessions.js';
import { atProvider, loginUrl, ownPageUrl, rootOf } from './urls.js';

const frame = view('sign-in.html');
const style = view('sign-in.css');
const script = view('sign-in.js');
const passwordForm = view('sign-in-password.html');
const providerForm = view('sign-in-provider.html');
const signOutForm = view('sign-out.html');
const notice = view('sign-in-notice.html');
const visitorLine = view('sign-in-visitor.html');
const link = view('sign-in-link.html');
const redirect = view('sign-in-redirect.html');

const SINGLE_SIGN_ON = 'Use single sign-on';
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
  /** The step that failed through no fault of the visitor's, and is offered again. */
  retry?: 'sign-in' | 'sign-out' | 'page';
}

function titleCase(name: string): string {
  return name.toLowerCase().replaceAll(/(?<![\p{L}\p{N}\p{M}_'])\p{L}/gu, (letter) => letter.toUpperCase());
}

function messageOf({ alert, news }: Pick<LoginView, 'alert' | 'news'>): Html {
  const text = alert ?? news;
  return text ? notice({ text, role: alert ? 'alert' : 'status' }) : new Html('');
}

/** The pages on which people sign in and out. Each names who is signed in, and links only to what they may open. */
export class LoginViews {
  readonly #name: string;
  readonly #auth: AuthSettings;
  readonly #policy: AccessPolicy;
  readonly #template: string | undefined;

  constructor(route: string, auth: AuthSettings, policy: AccessPolicy) {
    const { login_page_template: template, login_page_template_path: path } = auth;
    this.#name = route;
    this.#auth = auth;
    this.#policy = policy;
    this.#template = template ?? (path && readNamedFile(path));
  }

  sendLogin(exchange: Exchange, status: number, given: LoginView, visitor?: Visitor): void {
    // A visitor who is already signed in opens the login page to switch accounts.
    const screen = { ...given, wantsAnother: given.wantsAnother || visitor?.identity !== undefined };
    const { next, retry } = screen;
    const messages = [messageOf(screen), ...(visitor ? [visitorLine({ username: visitor.username })] : [])];
    if (this.#template) {
      const action = actionOf(exchange, screen);
      return sendCustomPage(exchange.ctx, status, this.#template, {
        name: titleCase(this.#name),
        action,
        messages,
      });
    }
    this.#send(exchange, status, `Sign in to ${this.#name}`, [
      ...messages,
      ...(retry === 'page'
        ? [link({ href: next, label: 'Try again' })]
        : this.#wayOn(exchange, next, visitor)),
      ...(retry === 'page' ? [] : this.#signInForms(exchange, screen)),
      ...(visitor || retry === 'sign-out' ? [signOutFormOf(exchange, next)] : []),
    ]);
  }

  /** For a caller who is signed in, and may not open the page. */
  sendRefusal(exchange: Exchange, identity: Identity, next: string): void {
    const { username } = identity.user;
    const alert = `You are signed in as ${username}. This account may not open this page. ${REFUSAL_ADVICE}`;
    const home = homeOf(exchange);
    this.#send(exchange, 403, `No access to ${this.#name}`, [
      messageOf({ alert }),
      ...this.#signInForms(exchange, { next, wantsAnother: true }),
      signOutFormOf(exchange, next),
      ...(next === home ? [] : this.#wayOn(exchange, home, { username, identity })),
    ]);
  }

  /** The button stays for a visitor who is signed out here, since the provider may still know them. */
  sendLogout(exchange: Exchange, next: string, visitor: Visitor | undefined): void {
    this.#send(exchange, 200, `Sign out of ${this.#name}?`, [
      visitor
        ? visitorLine({ username: visitor.username })
        : messageOf({ news: 'You are not signed in here.' }),
      signOutFormOf(exchange, next),
      ...(visitor
        ? this.#wayOn(exchange, next, visitor)
        : [link({ href: loginUrl(exchange, next), label: 'Sign in' })]),
    ]);
  }

  /** A page that leaves for the provider at once. Unlike a redirect, it can read the URL's fragment first. */
  sendRedirect(exchange: Exchange, href: string): void {
    this.#send(exchange, 401, `Signing in to ${this.#name}`, [redirect({ href })]);
  }

  /** A link to `next` or else to the route's root, whichever the visitor may open. */
  #wayOn(exchange: Exchange, next: string, visitor: Visitor | undefined): Html[] {
    const identity = visitor?.identity;
    const home = homeOf(exchange);
    const href = [next, home].find((url) => {
      const paths = url.startsWith(home) ? [url.slice(home.length - 1).replace(/[?#].*/, '')] : [];
      return identity && !shortfallOf(identity, this.#policy.requirementOfAny(['GET'], paths), exchange);
    });
    return href ? [link({ href, label: href === home ? 'Back to the site' : 'Continue to your page' })] : [];
  }

  #signInForms(exchange: Exchange, screen: LoginView): Html[] {
    const action = actionOf(exchange, screen);
    const hasPasswords = takesPasswords(this.#auth);
    const { providers } = this.#auth;
    const isOnlyWay = !hasPasswords && providers.length === 1;
    return [
      ...(hasPasswords ? [passwordForm({ action, username: screen.username ?? '' })] : []),
      ...providers.map((provider) =>
        providerForm({
          action: provider.name === undefined ? action : atProvider(action, provider.name),
          label: (isOnlyWay ? nextStepOf(screen) : undefined) ?? labelOf(provider),
        }),
      ),
    ];
  }

  #send(exchange: Exchange, status: number, title: string, parts: Html[]): void {
    sendPage(exchange.ctx, status, {
      title,
      content: frame({ title, parts }),
      style: style(),
      script: script(),
    });
  }
}

function homeOf(exchange: Exchange): string {
  return `${rootOf(exchange)}/`;
}

function actionOf(exchange: Exchange, { next, wantsAnother }: LoginView): string {
  return loginUrl(exchange, next, wantsAnother ? 'another' : undefined);
}

function labelOf({ label, type, name }: ProviderSettings): string {
  return label ?? (type === 'github' ? 'GitHub' : (name ?? SINGLE_SIGN_ON));
}

/** Where there is only one button, it says what it will do after a failure. */
function nextStepOf({ retry, wantsAnother }: LoginView): string | undefined {
  if (retry === 'sign-in') return 'Try again';
  return wantsAnother ? 'Use another account' : undefined;
}

function signOutFormOf(exchange: Exchange, next: string): Html {
  return signOutForm({ action: ownPageUrl(exchange, 'logout'), next });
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
  { name, action, messages }: { name: string; action: string; messages: Html[] },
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
  ctx.body = page.slice(0, place) + messages.map(({ markup }) => markup).join('') + page.slice(place);
}
