import type { EndpointCheck } from './auth/policy/endpoint-check.js';
import type { RouteAuth } from './auth/route-auth.js';
import { parseServiceUrl } from './call/address.js';
import type { Endpoint } from './call/endpoint.js';
import { serviceNameOf } from './call/handler.js';
import type { RouteSettings } from './config/schema/route.js';
import { isExchange, type Caller } from './http/exchange.js';
import { HttpProblem } from './http/problem.js';
import { prefixOf, type RouteTable } from './routing/table.js';
import { NOT_ANSWERED, type Refusal } from './scope/refusal.js';
import type { Guard, Scope, Target, TargetService, Verdict } from './scope/scope.js';

const FORBIDDEN_PATH: Refusal = { status: 403, reason: 'You may not fetch its path.' };
const FORBIDDEN_SERVICE: Refusal = {
  status: 403,
  reason: 'You may not call this service.',
  isFromEndpoint: true,
};

interface GuardedRoute {
  readonly settings: RouteSettings;
  readonly guard: RouteGuard;
}

/** One of the route's services, with what protects it. */
interface Member {
  /** Absent for an upstream that is not also an endpoint. */
  readonly endpoint?: Endpoint;
  readonly check?: EndpointCheck;
  /** The servers or the handler behind it. Two routes reach the same service if they share one of these. */
  readonly servers: readonly unknown[];
  /** Whether another route reaches the same service. Found out on the first call. */
  hasRival?: boolean;
}

/** The one check for every call: the gateway never fetches for a caller a URL that their own request would be refused. */
export class RouteGuard implements Guard {
  /** The check of the route's own endpoint, which a plain request must pass as well. */
  readonly upstreamCheck: EndpointCheck | undefined;
  readonly #route: RouteSettings;
  readonly #auth: RouteAuth;
  readonly #prefix: string;
  readonly #byService: ReadonlyMap<object, Member>;
  readonly #members: readonly Member[];
  #routes: readonly GuardedRoute[] = [];
  #table: RouteTable<GuardedRoute> | undefined;

  constructor(route: RouteSettings, auth: RouteAuth, endpoints: readonly Endpoint[]) {
    this.#route = route;
    this.#auth = auth;
    this.#prefix = prefixOf(route);
    this.#byService = new Map(
      endpoints.map((endpoint) => {
        const { service, settings, isOwn } = endpoint;
        const servers = serversAt(isOwn ? route.upstream : settings.url);
        return [service, { endpoint, check: auth.checkFor(settings), servers }];
      }),
    );
    const members = [...this.#byService.values()];
    const own = members.find(({ endpoint }) => endpoint?.isOwn);
    this.upstreamCheck = own?.check;
    this.#members = [...members, { check: own?.check, servers: serversAt(route.upstream) }];
  }

  /** Called once all the routes of a config are compiled. */
  meet(routes: readonly GuardedRoute[], table: RouteTable<GuardedRoute>): void {
    this.#routes = routes;
    this.#table = table;
  }

  judge(scope: Scope, target: Target): Verdict {
    const { caller } = scope;
    const { service, method, search } = target;
    const member = this.#byService.get(service);
    const passesThrough = method === 'OPTIONS' && isExchange(caller) && this.#auth.passesThrough(caller);
    if (target.isAdmitted) return passesThrough ? undefined : this.#judgeByEndpoint(scope, member?.check);
    // A GraphQL or JSON-RPC service has redirected. Its paths are on no route, so another route's rules can't be applied.
    if (!member?.endpoint)
      return method !== 'POST' && this.#findRival({ servers: [serverOf(service.address)] })
        ? FORBIDDEN_PATH
        : undefined;

    const path = (member.endpoint.settings.prefix ?? '') + target.path || '/';
    if (member.endpoint.pathFor(path) === undefined) return NOT_ANSWERED;
    if (!passesThrough && !this.#permits(caller, method, path, search)) return FORBIDDEN_PATH;
    const verdict = this.#judgeByEndpoint(scope, member.check);
    if (!(member.hasRival ??= this.#findRival(member))) return verdict;
    const askRival = (): Verdict => this.#judgeByRival(scope, member, target, this.#prefix + path);
    return verdict instanceof Promise ? verdict.then((it) => it ?? askRival()) : (verdict ?? askRival());
  }

  /** Judges the call that a request of an earlier config has open. Endpoints are matched by their identifiers. */
  judgeAgain(scope: Scope, { guard, lastTarget: target }: Scope): Verdict {
    if (!target || !(guard instanceof RouteGuard)) return undefined;
    const identifier = guard.#byService.get(target.service)?.endpoint?.settings.identifier;
    const endpoint = this.#members.find((it) => it.endpoint?.settings.identifier === identifier)?.endpoint;
    if (endpoint) return this.judge(scope, { ...target, service: endpoint.service });
    return target.isAdmitted ? this.#judgeByEndpoint(scope, this.upstreamCheck) : undefined;
  }

  permits({ caller }: Scope, method: string, path: string): boolean {
    return this.#permits(caller, method, path, '');
  }

  admits({ caller }: Scope, method: string, path: string, search: string): boolean {
    const owner = this.#table?.pick(caller.host, method, this.#prefix + path)?.guard;
    return owner === this && this.#permits(caller, method, path, search);
  }

  async recognise({ caller }: Scope): Promise<void> {
    if (isExchange(caller) && !caller.identity) await this.#auth.recognise(caller);
  }

  #permits(caller: Caller, method: string, path: string, search: string): boolean {
    const { methods } = this.#route;
    const isTaken =
      methods.length === 0 || methods.includes(method) || (method === 'HEAD' && methods.includes('GET'));
    return isTaken && this.#auth.permits(caller, method, path, search);
  }

  /** The endpoint's `scopes` and `jwt_checks`. They are the same for all its paths, so they run once. */
  #judgeByEndpoint(scope: Scope, check: EndpointCheck | undefined): Verdict {
    if (!check) return undefined;
    const verdictOn = ({ isAllowed }: { isAllowed: boolean }): Refusal | undefined =>
      isAllowed ? undefined : FORBIDDEN_SERVICE;
    return scope.once(check, () => {
      const decision = check(scope.caller);
      return decision instanceof Promise ? decision.then(verdictOn) : verdictOn(decision);
    });
  }

  #findRival(member: Member): boolean {
    return this.#routes.some(
      ({ guard }) => guard !== this && guard.#members.some((other) => isSameService(member, other)),
    );
  }

  /** Another route may own this host and path, and lead to the same service under stricter terms. */
  #judgeByRival(scope: Scope, member: Member, target: Target, wholePath: string): Verdict {
    let owner: RouteGuard | undefined;
    try {
      owner = this.#table?.pick(scope.caller.host, target.method, wholePath)?.guard;
    } catch (error) {
      if (!(error instanceof HttpProblem)) throw error;
      // 400 is for another spelling of a guarded route's path. 405 means that no other route takes the request.
      return error.status === 405 ? undefined : FORBIDDEN_PATH;
    }
    return owner && owner !== this ? owner.#judgeForOther(scope, member, target, wholePath) : undefined;
  }

  /** Judges a call that another route makes, as if the caller had asked this route. */
  async #judgeForOther(
    scope: Scope,
    asked: Member,
    { method, search }: Target,
    wholePath: string,
  ): Promise<Refusal | undefined> {
    const path = wholePath.slice(this.#prefix.length) || '/';
    const members = this.#members.filter(
      (member) => isSameService(asked, member) && (member.endpoint?.ownPath(path) ?? !member.endpoint),
    );
    if (members.length === 0) return undefined;
    if (members.every(({ endpoint }) => endpoint && endpoint.pathFor(path) === undefined))
      return NOT_ANSWERED;
    const caller = await scope.once(this, () => this.#identifyAnew(scope.caller));
    if (!this.#permits(caller, method, path, search)) return FORBIDDEN_PATH;
    for (const { check } of members)
      if (check && !(await scope.once(check, () => check(caller))).isAllowed) return FORBIDDEN_PATH;
    return undefined;
  }

  /** Routes may trust different providers, so whom one route has identified counts for nothing on another. */
  async #identifyAnew(known: Caller): Promise<Caller> {
    const { authorization, cookie } = known.headers;
    const caller = { ...known, prefix: this.#prefix, identity: undefined, authorization, cookie };
    if (isExchange(caller)) await this.#auth.recognise(caller);
    return caller;
  }
}

function isSameService(one: Member, other: Member): boolean {
  return one.servers.some((server) => other.servers.includes(server));
}

/** Base paths are left out, since one route may name `http://users` and another `http://users/v1`. */
function serversAt(urls: RouteSettings['upstream']): unknown[] {
  return [urls ?? []]
    .flat()
    .map((url) => (typeof url !== 'string' || serviceNameOf(url) ? url : serverOf(parseServiceUrl(url))));
}

function serverOf(address: TargetService['address']): string | undefined {
  return address?.socketPath ?? address?.origin.replace(/\/\/(?:127\.0\.0\.1|\[::1\])(?=:|$)/, '//localhost');
}
