import type { EndpointSettings } from '../config/schema/aggregation.js';
import type { RouteSettings } from '../config/schema/route.js';
import type { Exchange, Identity } from '../http/exchange.js';
import type { OwnRouter } from '../http/own-routes.js';
import { wantsHtml } from '../http/pages.js';
import { HttpProblem } from '../http/problem.js';
import type { Protection, RouteAuthParts } from './assemble.js';
import type { Authenticator } from './authenticators/authenticator.js';
import { forbidden } from './pages/challenge.js';
import { forwardedRequirement, forwardedUri, sendIdentity } from './pages/forward-auth.js';
import { localUrl, requestedUrl } from './pages/urls.js';
import { meets, methodOverrides, type Requirement } from './policy/access-policy.js';
import { ALLOWED, DENIED, type Decision, type EventualDecision } from './policy/decision.js';
import type { EndpointCheck } from './policy/endpoint-check.js';
import { createRefusalLog } from './refusal.js';
import { createCookieFilter } from './session/cookie-names.js';

type CheckFactory = (endpoint: EndpointSettings) => EndpointCheck | undefined;

/** A route's auth stage. Every route has one, because an open route must keep the gateway's cookies back too. */
export class RouteAuth {
  /** The check of an endpoint's `scopes` and `jwt_checks`, if it has any. */
  readonly checkFor: CheckFactory;
  readonly #route: RouteSettings;
  readonly #protection: Protection | undefined;
  readonly #isGuarded: boolean;
  readonly #filterCookies: (header: string) => string | undefined;

  private constructor(
    route: RouteSettings,
    parts: RouteAuthParts,
    protection?: Protection,
    checkFor?: CheckFactory,
  ) {
    this.checkFor = checkFor ?? (() => undefined);
    this.#route = route;
    this.#protection = protection;
    this.#isGuarded = (protection ?? checkFor) !== undefined;
    this.#filterCookies = createCookieFilter(parts.settings.routes);
  }

  /** The code for tokens and sessions is loaded only when the route needs it. */
  static async create(route: RouteSettings, parts: RouteAuthParts): Promise<RouteAuth> {
    const { auth, aggregate_endpoints: endpoints } = route;
    const protection = auth && (await (await import('./assemble.js')).assemble(route, auth, parts));
    if (endpoints.every(({ scopes, jwt_checks: checks }) => scopes.length + checks.length === 0)) {
      return new RouteAuth(route, parts, protection);
    }
    const { createEndpointCheck } = await import('./policy/endpoint-check.js');
    const logRefusal = createRefusalLog(route.name, parts.log);
    return new RouteAuth(route, parts, protection, (endpoint) =>
      createEndpointCheck(endpoint, parts.web, logRefusal),
    );
  }

  get authenticators(): readonly Authenticator[] {
    return this.#protection?.authenticators ?? [];
  }

  /**
   * Identifies and authorises the caller of a protected path. To refuse, it either throws an HttpProblem, or
   * answers the request itself, as with the sign-in page, and gives DENIED.
   */
  admit(exchange: Exchange): EventualDecision {
    this.#keepCookiesBack(exchange);
    if (this.passesThrough(exchange)) {
      if (this.#isGuarded && methodOverrides(exchange, exchange.search).length > 0) {
        throw new HttpProblem(400, 'An OPTIONS request may not stand for another method.');
      }
      return ALLOWED;
    }
    const protection = this.#protection;
    if (!protection) return ALLOWED;
    return (
      protection.flow?.serveNamedPath(exchange)?.then(() => DENIED) ??
      enforce(protection, exchange, protection.policy.requirementOf(exchange))
    );
  }

  /** Like `admit`, for a `_gateway` page that needs a login unless `auth.excludes` names it. */
  async admitToOwnPage(exchange: Exchange): Promise<Decision> {
    this.#keepCookiesBack(exchange);
    const protection = this.#protection;
    return protection
      ? enforce(protection, exchange, protection.policy.requirementOfOwnPage(exchange))
      : ALLOWED;
  }

  /** For a request that is proxied to one endpoint. Throws 403 unless the caller passes that endpoint's check. */
  async admitToEndpoint(exchange: Exchange, check: EndpointCheck | undefined): Promise<void> {
    if (!exchange.identity) await this.recognise(exchange);
    if (check && !(await check(exchange)).isAllowed)
      throw new HttpProblem(403, 'You may not call this service.');
  }

  /** Identifies the caller of an open path, if the credentials are good. It never refuses. */
  async recognise(exchange: Exchange): Promise<void> {
    if (this.passesThrough(exchange)) return;
    try {
      await this.#protection?.chain.identify(exchange);
    } catch (error) {
      if (!(error instanceof HttpProblem)) throw error;
      // It could not be checked, and may be a password that is meant for the provider alone.
      exchange.authorization = undefined;
    }
  }

  /** Whether the caller, as identified so far, could have made this other request on the route. */
  permits(exchange: Exchange, method: string, path: string): boolean {
    const requirement = this.#protection?.policy.requirementOf(exchange, method, path);
    return !requirement || (exchange.identity !== undefined && meets(exchange.identity, requirement));
  }

  /** Adds the login, logout, whoami and auth pages. */
  mount(router: OwnRouter): void {
    const protection = this.#protection;
    if (!protection) return void router.all(['/whoami', '/auth'], knowNobody);
    const { policy, chain, unauthorised, pages } = protection;
    router.get('/whoami', async (ctx) => {
      const identity = await chain.identify(ctx.exchange);
      if (!identity) throw unauthorised(ctx.exchange);
      ctx.set('Cache-Control', 'no-store');
      ctx.body = { username: identity.user.username, scopes: identity.user.scopes };
    });
    router.all('/auth', async ({ exchange }) => {
      const identity = await chain.identify(exchange);
      if (!identity) return askToSignIn(protection, exchange, localUrl(exchange, forwardedUri(exchange)));
      if (!meets(identity, forwardedRequirement(exchange, policy))) throw forbidden();
      sendIdentity(exchange, identity);
    });
    pages?.mount(router);
  }

  /** Whether this is an OPTIONS request that goes on with no check. */
  passesThrough({ method }: Exchange): boolean {
    return method === 'OPTIONS' && this.#route.options_passthrough;
  }

  #keepCookiesBack(exchange: Exchange): void {
    if (exchange.cookie !== undefined) exchange.cookie = this.#filterCookies(exchange.cookie);
  }
}

function knowNobody(): never {
  throw new HttpProblem(401, 'This route identifies nobody.', { headers: { 'www-authenticate': 'Bearer' } });
}

function enforce(
  protection: Protection,
  exchange: Exchange,
  requirement: Requirement | undefined,
): EventualDecision {
  if (!requirement) return ALLOWED;
  const identity = protection.chain.identify(exchange);
  if (identity instanceof Promise)
    return identity.then((found) => judge(protection, exchange, found, requirement));
  return judge(protection, exchange, identity, requirement);
}

function judge(
  protection: Protection,
  exchange: Exchange,
  identity: Identity | undefined,
  requirement: Requirement,
): EventualDecision {
  if (!identity) return stopStranger(protection, exchange);
  if (meets(identity, requirement)) return ALLOWED;
  const { views } = protection;
  if (!views || !wantsHtml(exchange.ctx)) throw forbidden();
  views.sendLogout(exchange, 403, forbidden().message);
  return DENIED;
}

async function stopStranger(protection: Protection, exchange: Exchange): Promise<Decision> {
  if (!(await protection.pages?.takeStrayForm(exchange)))
    askToSignIn(protection, exchange, requestedUrl(exchange));
  return DENIED;
}

function askToSignIn({ views, unauthorised }: Protection, exchange: Exchange, next: string): void {
  const problem = unauthorised(exchange);
  if (!views || !wantsHtml(exchange.ctx)) throw problem;
  exchange.ctx.set(problem.headers);
  views.sendLogin(exchange, 401, { next });
}
