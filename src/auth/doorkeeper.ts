import type { Exchange, Identity } from '../http/exchange.js';
import type { OwnRouter } from '../http/own-routes.js';
import { wantsHtml } from '../http/pages.js';
import { HttpProblem } from '../http/problem.js';
import type { Identifier } from './identifier.js';
import { forbidden } from './pages/challenge.js';
import { forwardedRequirement, forwardedUri, sendIdentity } from './pages/forward-auth.js';
import type { LoginPages } from './pages/login-pages.js';
import type { LoginViews } from './pages/login-views.js';
import type { OidcFlow } from './pages/oidc-flow.js';
import { localUrl, requestedUrl } from './pages/urls.js';
import { meets, type AccessPolicy, type Requirement } from './policy/access-policy.js';

export interface DoorkeeperParts {
  access: AccessPolicy;
  identifier: Identifier;
  unauthorised: (exchange: Exchange) => HttpProblem;
  /** These are absent where tokens are the only way in. */
  views?: LoginViews;
  pages?: LoginPages;
  flow?: OidcFlow;
}

/** Lets callers into a route with `auth`, or answers them. */
export class Doorkeeper {
  readonly #parts: DoorkeeperParts;

  constructor(parts: DoorkeeperParts) {
    this.#parts = parts;
  }

  admit(exchange: Exchange): boolean | Promise<boolean> {
    const { access, flow } = this.#parts;
    return (
      flow?.serveNamedPath(exchange)?.then(() => false) ??
      this.#requirement(exchange, access.requirementOf(exchange))
    );
  }

  admitToOwnPage(exchange: Exchange): boolean | Promise<boolean> {
    return this.#requirement(exchange, this.#parts.access.requirementOfOwnPage(exchange));
  }

  async recognise(exchange: Exchange): Promise<void> {
    try {
      await this.#parts.identifier.identify(exchange);
    } catch (error) {
      if (!(error instanceof HttpProblem)) throw error;
      // It could not be checked, and may be a password that is meant for the provider alone.
      exchange.authorization = undefined;
    }
  }

  permits(exchange: Exchange, method: string, path: string): boolean {
    const requirement = this.#parts.access.requirementOf(exchange, method, path);
    return !requirement || (exchange.identity !== undefined && meets(exchange.identity, requirement));
  }

  mount(router: OwnRouter): void {
    const { access, identifier, unauthorised, pages } = this.#parts;
    router.get('/whoami', async (ctx) => {
      const identity = await identifier.identify(ctx.exchange);
      if (!identity) throw unauthorised(ctx.exchange);
      ctx.set('Cache-Control', 'no-store');
      ctx.body = { username: identity.user.username, scopes: identity.user.scopes };
    });
    router.all('/auth', async ({ exchange }) => {
      const identity = await identifier.identify(exchange);
      if (!identity) return this.#askToSignIn(exchange, localUrl(exchange, forwardedUri(exchange)));
      if (!meets(identity, forwardedRequirement(exchange, access))) throw forbidden();
      sendIdentity(exchange, identity);
    });
    pages?.mount(router);
  }

  #requirement(exchange: Exchange, requirement: Requirement | undefined): boolean | Promise<boolean> {
    if (!requirement) return true;
    const identity = this.#parts.identifier.identify(exchange);
    if (identity instanceof Promise)
      return identity.then((found) => this.#judge(exchange, found, requirement));
    return this.#judge(exchange, identity, requirement);
  }

  #judge(
    exchange: Exchange,
    identity: Identity | undefined,
    requirement: Requirement,
  ): boolean | Promise<boolean> {
    if (!identity) return this.#stopStranger(exchange);
    if (meets(identity, requirement)) return true;
    const { views } = this.#parts;
    if (!views || !wantsHtml(exchange.ctx)) throw forbidden();
    views.sendLogout(exchange, 403, forbidden().message);
    return false;
  }

  async #stopStranger(exchange: Exchange): Promise<false> {
    if (!(await this.#parts.pages?.takeStrayForm(exchange)))
      this.#askToSignIn(exchange, requestedUrl(exchange));
    return false;
  }

  #askToSignIn(exchange: Exchange, next: string): void {
    const { views, unauthorised } = this.#parts;
    const problem = unauthorised(exchange);
    if (!views || !wantsHtml(exchange.ctx)) throw problem;
    exchange.ctx.set(problem.headers);
    views.sendLogin(exchange, 401, { next });
  }
}
