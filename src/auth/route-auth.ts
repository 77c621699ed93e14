import type { EndpointSettings } from '../config/schema/aggregation.js';
import type { RouteSettings } from '../config/schema/route.js';
import { hasBody } from '../http/body.js';
import { isExchange, type Caller, type Exchange, type User } from '../http/exchange.js';
import type { OwnRouter } from '../http/own-routes.js';
import { HttpProblem } from '../http/problem.js';
import type { Protection, RouteAuthParts } from './assemble.js';
import type { Authenticator } from './authenticators/authenticator.js';
import { enforce, enforceAddress } from './enforce.js';
import { headerHoldsKey } from './keys.js';
import { forwardedRequirement, type ForwardedRequest } from './pages/forward-auth.js';
import { methodOverrides } from './policy/access-policy.js';
import { addressShortfallOf, shortfallOf } from './policy/conditions.js';
import { ALLOWED, DENIED, type Decision, type EventualDecision } from './policy/decision.js';
import type { EndpointCheck } from './policy/endpoint-check.js';
import { createRefusalLog } from './refusal.js';
import { cookieFilterOf } from './session/cookie-names.js';

type CheckFactory = (endpoint: EndpointSettings) => EndpointCheck | undefined;

/** A route's auth stage. Every route has one, because an open route must keep the gateway's cookies and keys back too. */
export class RouteAuth {
  /** The check of an endpoint's `scopes` and `jwt_checks`, if it has any. */
  readonly checkFor: CheckFactory;
  readonly #route: RouteSettings;
  readonly #protection: Protection | undefined;
  readonly #hasEndpointChecks: boolean;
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
    this.#hasEndpointChecks = checkFor !== undefined;
    this.#filterCookies = cookieFilterOf(parts.settings.routes);
  }

  /** The code for tokens and sessions is loaded only when the route needs it. */
  static async create(route: RouteSettings, parts: RouteAuthParts): Promise<RouteAuth> {
    const { auth, aggregate_endpoints: endpoints } = route;
    const protection = auth && (await (await import('./assemble.js')).assemble(route, auth, parts));
    if (endpoints.every(({ scopes, jwt_checks: checks }) => scopes.length + checks.length === 0)) {
      return new RouteAuth(route, parts, protection);
    }
    const { createEndpointCheck } = await import('./policy/endpoint-check.js');
    const { EndedTokens } = await import('./session/ended-tokens.js');
    const endedTokens = new EndedTokens(parts.settings.routes, parts.store);
    const logRefusal = createRefusalLog(route.name, parts.log);
    return new RouteAuth(route, parts, protection, (endpoint) =>
      createEndpointCheck(endpoint, parts.web, logRefusal, endedTokens),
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
    this.#keepCredentialsBack(exchange);
    if (this.passesThrough(exchange)) return this.#admitOptions(exchange);
    const protection = this.#protection;
    if (!protection) return ALLOWED;
    const named = !exchange.earlier && protection.signIn?.pages.serveNamedPath(exchange);
    if (named) return named.then(() => DENIED);
    const requirement = protection.policy.requirementOf(
      exchange,
      exchange.method,
      exchange.path,
      exchange.search,
    );
    return requirement ? enforce(protection, exchange, requirement) : ALLOWED;
  }

  /** Like `admit`, for a `_gateway` page that needs a login unless `auth.excludes` names it. */
  async admitToOwnPage(exchange: Exchange): Promise<Decision> {
    this.#keepCredentialsBack(exchange);
    const protection = this.#protection;
    const requirement = protection?.policy.requirementOfOwnPage(exchange);
    return protection && requirement ? enforce(protection, exchange, requirement) : ALLOWED;
  }

  /** Like `admitToOwnPage`, for a face whose requests hold others. */
  async admitToFace(exchange: Exchange): Promise<Decision> {
    this.#keepCredentialsBack(exchange);
    const protection = this.#protection;
    const requirement = protection?.policy.requirementOfFace(exchange);
    return protection && requirement ? enforce(protection, exchange, requirement) : ALLOWED;
  }

  /** Like `admit`, for a request that another proxy asks about. It always needs credentials. */
  async admitForwarded(exchange: Exchange, request: ForwardedRequest): Promise<Decision> {
    this.#keepCredentialsBack(exchange);
    const protection = this.#protection ?? knowNobody();
    return enforce(protection, exchange, forwardedRequirement(exchange, request, protection.policy), request);
  }

  /** For a forwarded OPTIONS request that needs no credentials. It throws 403 outside `networks`. */
  admitForwardedAddress(exchange: Exchange, request: ForwardedRequest): void {
    this.#keepCredentialsBack(exchange);
    const protection = this.#protection;
    if (protection)
      enforceAddress(protection, exchange, forwardedRequirement(exchange, request, protection.policy));
  }

  /** Throws 403 unless the caller passes that endpoint's check. */
  async admitToEndpoint(exchange: Exchange, check: EndpointCheck | undefined): Promise<void> {
    if (!exchange.identity) await this.recognise(exchange);
    if (check && !(await check(exchange)).isAllowed)
      throw new HttpProblem(403, 'You may not call this service.');
  }

  /** Throws 403 for a write that a page of another origin sends with the user's cookie. */
  refuseForeignWrite(exchange: Exchange): void {
    this.#protection?.origins.refuseForeignWrite(exchange);
  }

  /** Identifies the caller of an open path, if the credentials are good. It never refuses. */
  async recognise(exchange: Exchange): Promise<void> {
    const protection = this.#protection;
    if (!protection || this.passesThrough(exchange)) return;
    const { recognition } = protection.policy;
    if (addressShortfallOf(exchange, recognition)) return void (exchange.authorization = undefined);
    try {
      const identity = await protection.chain.identify(exchange);
      if (identity && shortfallOf(identity, recognition, exchange))
        exchange.identity = exchange.authorization = undefined;
    } catch (error) {
      if (!(error instanceof HttpProblem)) throw error;
      // The `Authorization` header could not be checked. It is dropped, since it may hold a password meant
      // for the provider.
      exchange.authorization = undefined;
    }
  }

  /** The caller, also of an open path, if the route's `scopes` and `allow` let them in. */
  async admittedUser(caller: Caller): Promise<User | undefined> {
    if (!caller.identity && isExchange(caller)) await this.recognise(caller);
    const { identity } = caller;
    return identity && !shortfallOf(identity, this.#protection?.policy.base ?? [], caller)
      ? identity.user
      : undefined;
  }

  /** Whether the caller, as identified so far, could have made this other request on the route. */
  permits(caller: Caller, method: string, path: string, search: string): boolean {
    const policy = this.#protection?.policy;
    const { identity } = caller;
    // Without rules, whoever meets the route's own demands, `deny` and `networks` among them, may ask for any path.
    if (!policy || (identity && !policy.hasRules && !shortfallOf(identity, policy.base, caller))) return true;
    const requirement = policy.requirementOf(caller, method, path, search);
    return !requirement || (identity !== undefined && !shortfallOf(identity, requirement, caller));
  }

  /** Adds the login, logout, whoami and metadata pages. */
  mount(router: OwnRouter): void {
    const protection = this.#protection;
    if (!protection) return void router.all('/whoami', knowNobody);
    const { policy, chain, challenges, metadata, signIn } = protection;
    router.use(['/login', '/whoami'], ({ exchange }, next) => {
      enforceAddress(protection, exchange, policy.base);
      return next();
    });
    router.get('/whoami', async (ctx) => {
      const identity = await chain.identify(ctx.exchange);
      if (!identity) throw challenges.unauthorised(ctx.exchange);
      const shortfall = shortfallOf(identity, policy.recognition, ctx.exchange);
      if (shortfall) throw challenges.forbidden(ctx.exchange, identity, shortfall);
      ctx.set('Cache-Control', 'no-store');
      ctx.body = { username: identity.user.username, scopes: identity.user.scopes };
    });
    metadata?.mount(router);
    signIn?.pages.mount(router);
    signIn?.backchannel.mount(router);
    // No `excludes` opens this page.
    signIn?.tokensPage?.mount(router, async (exchange) =>
      enforce(
        protection,
        exchange,
        protection.policy.requirementOfOwnPage(exchange) ?? protection.policy.base,
      ),
    );
  }

  /** Whether this is an OPTIONS request that goes on with no check. */
  passesThrough({ method, ctx }: Exchange): boolean {
    if (method !== 'OPTIONS') return false;
    const { origin, 'access-control-request-method': announced } = ctx.req.headers;
    // A browser sends no credentials with a CORS preflight, and no body.
    return this.#route.options_passthrough ?? (Boolean(origin && announced) && !hasBody(ctx.req));
  }

  #admitOptions(exchange: Exchange): Decision {
    const protection = this.#protection;
    if (!protection && !this.#hasEndpointChecks) return ALLOWED;
    if (methodOverrides(exchange, exchange.search).length > 0) {
      throw new HttpProblem(400, 'An OPTIONS request may not stand for another method.');
    }
    const requirement = protection?.policy.requirementOf(exchange, 'OPTIONS', exchange.path, exchange.search);
    if (protection && requirement) enforceAddress(protection, exchange, requirement);
    // Many sites answer every method alike, so the body may be the page that a GET would need a login for.
    const isPrivate =
      this.#hasEndpointChecks ||
      [exchange.method, 'GET'].some((method) =>
        protection?.policy.requirementOf(exchange, method, exchange.path, exchange.search),
      );
    exchange.dropsBody = isPrivate && this.#route.options_passthrough === undefined;
    return ALLOWED;
  }

  #keepCredentialsBack(exchange: Exchange): void {
    if (exchange.cookie !== undefined) exchange.cookie = this.#filterCookies(exchange.cookie);
    if (this.#route.auth?.authorization === 'remove' || headerHoldsKey(exchange.authorization))
      exchange.authorization = undefined;
  }
}

function knowNobody(): never {
  throw new HttpProblem(401, 'This route identifies nobody.', { headers: { 'www-authenticate': 'Bearer' } });
}
