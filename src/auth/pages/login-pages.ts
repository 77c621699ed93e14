import { readBody } from '../../http/body.js';
import type { Exchange } from '../../http/exchange.js';
import type { OwnRouter } from '../../http/own-routes.js';
import { HttpProblem } from '../../http/problem.js';
import type { Passwords } from '../password/passwords.js';
import type { Origins } from '../policy/origins.js';
import type { Sessions } from '../session/sessions.js';
import { isNavigation, isPageLoad } from './clients.js';
import type { LoginViews } from './login-views.js';
import type { Logout } from './logout.js';
import type { Notices } from './notices.js';
import type { ProviderFlow } from './provider-flow.js';
import type { SignInResponder } from './sign-in-responder.js';
import {
  atProvider,
  isRead,
  localUrl,
  loginUrl,
  nextUrl,
  ownPageUrl,
  requestedUrl,
  returnUrl,
  seeOther,
  type RequestLine,
} from './urls.js';

const MAX_FORM_BYTES = 32 * 1024;
const UNFINISHED_LOGOUT =
  'You are signed out here, but the identity provider did not answer and may still know you. Sign out again shortly.';

export interface LoginPagesParts {
  views: LoginViews;
  responder: SignInResponder;
  notices: Notices;
  sessions: Sessions;
  logout: Logout;
  origins: Origins;
  passwords: Passwords | undefined;
  flows: readonly ProviderFlow[];
}

function isForm({ ctx }: Exchange): boolean {
  return /^application\/x-www-form-urlencoded\b/i.test(ctx.req.headers['content-type'] ?? '');
}

function hasFlag({ search }: Exchange, name: string): boolean {
  return new URLSearchParams(search).has(name);
}

async function readForm({ ctx }: Exchange): Promise<URLSearchParams> {
  return new URLSearchParams((await readBody(ctx.req, MAX_FORM_BYTES)).toString());
}

/** `_gateway/login` and `_gateway/logout`. */
export class LoginPages {
  readonly #parts: LoginPagesParts;

  constructor(parts: LoginPagesParts) {
    this.#parts = parts;
  }

  mount(router: OwnRouter): void {
    const { views, sessions, flows } = this.#parts;
    router.get('/login', ({ exchange }) => this.#showLogin(exchange));
    router.post('/login', ({ exchange }) => this.#logIn(exchange));
    router.get('/logout', async ({ exchange }) =>
      views.sendLogout(exchange, nextUrl(exchange), await sessions.visitorOf(exchange)),
    );
    router.post('/logout', ({ exchange }) => this.#logOut(exchange));
    for (const flow of flows) flow.mount(router);
  }

  /** Answers if the path is one that a provider's settings name, such as `callback_path`. */
  serveNamedPath(exchange: Exchange): Promise<void> | undefined {
    for (const flow of this.#parts.flows) {
      const served = flow.serveNamedPath(exchange);
      if (served) return served;
    }
    return undefined;
  }

  /** Answers a signed-out browser with the login page or, with `auto_redirect`, sends it to the provider. */
  async invite(exchange: Exchange, problem: HttpProblem, forwarded?: RequestLine): Promise<void> {
    const { views, flows } = this.#parts;
    const flow = flows.find(({ settings }) => settings.auto_redirect);
    const next = returnUrl(exchange, forwarded);
    exchange.ctx.set(problem.headers);
    if (flow && isRead(forwarded?.method ?? exchange.method) && isPageLoad(exchange)) {
      const url = atProvider(loginUrl(exchange, next), flow.settings.name);
      if (isNavigation(exchange)) return views.sendRedirect(exchange, url);
      if (!forwarded) return flow.start(exchange, next);
      // nginx takes a redirect from its auth request for a fault, so the 401 itself sends the browser on.
      exchange.ctx.set('Refresh', `0; url=${url}`);
    }
    views.sendLogin(exchange, 401, { next });
  }

  /** Answers a browser whose session can't be checked just now, as while the provider is down. */
  postpone(exchange: Exchange, problem: HttpProblem, forwarded?: RequestLine): Promise<void> {
    const next = returnUrl(exchange, forwarded);
    return this.#parts.responder.turnAway(exchange, { next, retry: 'page' }, problem);
  }

  /** Takes a signed-out post to a protected URL as a sign-in, if it is one. It may use up the body. */
  async takeStrayForm(exchange: Exchange): Promise<boolean> {
    const { passwords, origins } = this.#parts;
    if (!passwords || exchange.method !== 'POST' || !isForm(exchange)) return false;
    // Browsers never send `Expect`, so this is no login form. Reading the body would send `100 Continue`
    // before the 401.
    if (exchange.ctx.req.headers.expect !== undefined) return false;
    const form = await readForm(exchange).catch(() => undefined);
    if (!form?.has('username') || !form.has('password')) return false;
    origins.refuseForeignPost(exchange);
    await this.#checkPassword(exchange, passwords, form, requestedUrl(exchange));
    return true;
  }

  async #showLogin(exchange: Exchange): Promise<void> {
    const { views, notices, sessions } = this.#parts;
    const next = nextUrl(exchange);
    const flow = hasFlag(exchange, 'provider') && this.#chosenFlow(exchange);
    if (flow) return flow.start(exchange, next);
    const visitor = await sessions.visitorOf(exchange);
    const news = !visitor && hasFlag(exchange, 'signed_out') ? 'You are signed out.' : undefined;
    const screen = { next, news, wantsAnother: hasFlag(exchange, 'another') };
    views.sendLogin(exchange, 200, { ...screen, ...notices.read(exchange, visitor?.username) }, visitor);
  }

  async #logIn(exchange: Exchange): Promise<void> {
    const { passwords, origins } = this.#parts;
    origins.refuseForeignPost(exchange);
    const form = isForm(exchange) ? await readForm(exchange) : undefined;
    const flow = !(passwords && form?.has('username')) && this.#chosenFlow(exchange, form);
    if (flow) return flow.start(exchange, nextUrl(exchange), { asAnother: hasFlag(exchange, 'another') });
    if (!passwords || !form)
      throw new HttpProblem(415, 'Send the form as application/x-www-form-urlencoded.');
    return this.#checkPassword(exchange, passwords, form, nextUrl(exchange));
  }

  /** The provider that the query or the form names. A lone provider needs no name. Undefined: the route has none. */
  #chosenFlow({ search }: Exchange, form?: URLSearchParams): ProviderFlow | undefined {
    const { flows } = this.#parts;
    const name = new URLSearchParams(search).get('provider') || form?.get('provider');
    const names = flows.flatMap(({ settings }) => settings.name ?? []);
    if (names.length === 0 || (names.length === 1 && !name)) return flows[0];
    const flow = flows.find(({ settings }) => settings.name === name);
    if (!flow) throw new HttpProblem(400, `The parameter provider must be one of ${names.join(', ')}.`);
    return flow;
  }

  #checkPassword(
    exchange: Exchange,
    passwords: Passwords,
    form: URLSearchParams,
    next: string,
  ): Promise<void> {
    const credentials = { username: form.get('username') ?? '', password: form.get('password') ?? '' };
    const screen = { next, username: credentials.username, alert: 'Wrong username or password.' };
    return this.#parts.responder.receive(exchange, screen, () =>
      passwords.check(exchange.client.ip, credentials),
    );
  }

  async #logOut(exchange: Exchange): Promise<void> {
    const { logout, notices, origins } = this.#parts;
    origins.refuseForeignPost(exchange);
    // A form that can't be read is ignored, so that the logout still ends the session.
    const form = isForm(exchange) ? await readForm(exchange).catch(() => undefined) : undefined;
    const next = localUrl(exchange, form?.get('next'));
    const link = next === localUrl(exchange, undefined) ? '' : `&next=${encodeURIComponent(next)}`;
    const signedOut = ownPageUrl(exchange, `login?signed_out${link}`);
    const unfinished = (): string =>
      isNavigation(exchange)
        ? notices.urlOf(exchange, { next, alert: UNFINISHED_LOGOUT, retry: 'sign-out' }, undefined)
        : signedOut;
    const farewell = await logout.endHere(exchange);
    seeOther(exchange, (await logout.urlAtProvider(farewell).catch(unfinished)) ?? signedOut);
  }
}
