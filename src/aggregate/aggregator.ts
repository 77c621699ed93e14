import type { RouteAuth } from '../auth/route-auth.js';
import type { RouteSettings } from '../config/schema/route.js';
import { hasBody, readBody } from '../http/body.js';
import type { Exchange } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';
import { stringifyJson } from '../json/text.js';
import type { Log } from '../observe/log.js';
import type { Forwarder } from '../proxy/forwarder.js';
import { matchAsWritten, type PathTest } from '../routing/globs.js';
import { CONTROL_HEADERS, readControl, readTargets, takingRequests, withoutControls } from './controls.js';
import type { Endpoint } from './endpoint.js';
import { FanOut } from './fan-out.js';
import type { Federated, Gather } from './federated.js';
import type { MergeRules } from './merge.js';
import { isGood, isRequiredAndFailed, statusOf } from './part.js';
import { sendAggregate, sendFailure } from './respond.js';
import { merge, type Strategy } from './strategies.js';

export interface AggregatorParts {
  endpoints: readonly Endpoint[];
  strategies: ReadonlyMap<string, Strategy>;
  federation?: Federated;
  auth: RouteAuth;
  forwarder: Forwarder;
  log: Log;
}

/** A route's aggregation stage. */
export class Aggregator {
  readonly #route: RouteSettings;
  readonly #parts: AggregatorParts;
  readonly #isIncluded: PathTest;
  readonly #isExcluded: PathTest;

  constructor(route: RouteSettings, parts: AggregatorParts) {
    this.#route = route;
    this.#parts = parts;
    this.#isIncluded = matchAsWritten(route.includes);
    this.#isExcluded = matchAsWritten(route.excludes);
  }

  /** Resolves to false when the request is a plain one, for the route's upstream. */
  async answer(exchange: Exchange): Promise<boolean> {
    const { allowed_methods: allowed, upstream } = this.#route;
    const { federation, strategies } = this.#parts;
    if (exchange.upgradeHead || !this.#isIncluded(exchange.path) || this.#isExcluded(exchange.path))
      return false;
    const isHeadOfGet = exchange.method === 'HEAD' && upstream === undefined && allowed.includes('GET');
    const method = isHeadOfGet ? 'GET' : exchange.method;
    const mayFanOut = allowed.includes(method);
    const isAsked = this.#isAsked(exchange);
    if (mayFanOut || federation) exchange.ctx.append('Vary', CONTROL_HEADERS);
    if (federation && isAsked && strategies.get(this.#strategyName(exchange)) === merge) {
      const ruling = await federation.rule(exchange, method, mayFanOut);
      if (ruling.kind === 'undeclared') return false;
      if (ruling.kind === 'method not allowed') return this.#declineMethod();
      if (ruling.kind === 'proxy') await this.#proxy(exchange, ruling.endpoint);
      else await this.#aggregate(exchange, method, merge, ruling.gather);
      return true;
    }
    if (!mayFanOut) return this.#declineMethod();
    if (!isAsked) return false;
    const strategy = this.#strategyFor(exchange);
    const called = takingRequests(readTargets(exchange, this.#parts.endpoints));
    await this.#aggregate(exchange, method, strategy, called);
    return true;
  }

  async #proxy(exchange: Exchange, { check, service }: Endpoint): Promise<void> {
    const { auth, forwarder } = this.#parts;
    await auth.admitToEndpoint(exchange, check);
    await forwarder.forward(exchange, service, withoutControls(exchange.search));
  }

  #declineMethod(): false {
    if (this.#route.upstream !== undefined) return false;
    const allow = this.#route.allowed_methods.join(', ');
    throw new HttpProblem(405, `This path takes ${allow}.`, { headers: { allow } });
  }

  #isAsked(exchange: Exchange): boolean {
    const mode = readControl(exchange, 'mode').toLowerCase();
    return (
      mode === 'aggregate' ||
      (this.#route.aggregation.always && (mode === '' || this.#route.upstream === undefined))
    );
  }

  #strategyName(exchange: Exchange): string {
    return readControl(exchange, 'strategy').toLowerCase() || this.#route.aggregation.strategy;
  }

  #strategyFor(exchange: Exchange): Strategy {
    const { strategies } = this.#parts;
    const name = this.#strategyName(exchange);
    const strategy = strategies.get(name);
    if (strategy) return strategy;
    throw new HttpProblem(
      400,
      `Unknown strategy: ${name}. The strategies are ${[...strategies.keys()].join(', ')}.`,
    );
  }

  /** `from` is the endpoints to call, or federation's way to gather the answer. */
  async #aggregate(
    exchange: Exchange,
    method: string,
    strategy: Strategy,
    from: Endpoint[] | Gather,
  ): Promise<void> {
    const { auth, log } = this.#parts;
    const { name, aggregation } = this.#route;
    if (!exchange.identity) await auth.recognise(exchange);

    const { req } = exchange.ctx;
    const body = hasBody(req) ? await readBody(req, aggregation.max_body) : undefined;
    const request = {
      method,
      path: exchange.path,
      search: withoutControls(exchange.search),
      body,
      needsJson: strategy.needsJson,
    };
    const fanOut = new FanOut(exchange, this.#route, aggregation.on_failure ?? strategy.defaultPolicy, log);
    const clashes = new Set<string>();
    const rules: MergeRules = { arrays: aggregation.arrays, onClash: (place) => clashes.add(place) };
    const { parts, value } = Array.isArray(from)
      ? { parts: await Promise.all(from.map((endpoint) => fanOut.call(endpoint, request))), value: undefined }
      : await from(fanOut, request, rules);

    if (fanOut.fatalPart)
      return sendFailure(fanOut, statusOf([fanOut.fatalPart], 'fail'), [fanOut.fatalPart]);
    const status = statusOf(parts, fanOut.policy);
    if (strategy === merge && parts.some(isRequiredAndFailed))
      return sendFailure(fanOut, status, parts.filter(isRequiredAndFailed));
    if (strategy === merge && !parts.some(isGood)) return sendFailure(fanOut, status, parts);
    const json = value === undefined ? await strategy.combine(parts, rules) : stringifyJson(value);
    if (clashes.size > 0) {
      log.warn(
        { id: exchange.id, route: name, places: [...clashes].slice(0, 10) },
        'parts clash in type; the later one wins',
      );
    }
    return sendAggregate(fanOut, status, json);
  }
}
