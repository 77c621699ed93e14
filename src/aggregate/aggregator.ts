import type { Guard } from '../auth/guard.js';
import type { RouteSettings } from '../config/route-schema.js';
import { hasBody, readBody } from '../http/body.js';
import type { Exchange } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';
import type { Log } from '../observe/log.js';
import { matchAsWritten, type PathTest } from '../routing/globs.js';
import { CONTROL_HEADERS, readControl, readTargets, withoutControls } from './controls.js';
import type { Endpoint } from './endpoint.js';
import { FanOut } from './fan-out.js';
import { isGood } from './part.js';
import { isRequiredAndFailed, statusOf } from './policy.js';
import { sendAggregate, sendFailure } from './respond.js';
import { merge, type Strategy } from './strategies.js';

export interface AggregatorParts {
  endpoints: readonly Endpoint[];
  strategies: ReadonlyMap<string, Strategy>;
  guard: Guard;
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
    if (exchange.upgradeHead || !this.#isIncluded(exchange.path) || this.#isExcluded(exchange.path))
      return false;
    const isHeadOfGet = exchange.method === 'HEAD' && upstream === undefined && allowed.includes('GET');
    if (!allowed.includes(exchange.method) && !isHeadOfGet) {
      if (upstream !== undefined) return false;
      throw new HttpProblem(405, `This path takes ${allowed.join(', ')}.`, {
        headers: { allow: allowed.join(', ') },
      });
    }
    exchange.ctx.append('Vary', CONTROL_HEADERS);
    if (!this.#isAsked(exchange)) return false;
    await this.#aggregate(exchange, isHeadOfGet ? 'GET' : exchange.method);
    return true;
  }

  #isAsked(exchange: Exchange): boolean {
    const mode = readControl(exchange, 'mode').toLowerCase();
    return (
      mode === 'aggregate' ||
      (this.#route.aggregation.always && (mode === '' || this.#route.upstream === undefined))
    );
  }

  #strategyFor(exchange: Exchange): Strategy {
    const { strategies } = this.#parts;
    const name = readControl(exchange, 'strategy').toLowerCase() || this.#route.aggregation.strategy;
    const strategy = strategies.get(name);
    if (strategy) return strategy;
    throw new HttpProblem(
      400,
      `Unknown strategy: ${name}. The strategies are ${[...strategies.keys()].join(', ')}.`,
    );
  }

  async #aggregate(exchange: Exchange, method: string): Promise<void> {
    const { endpoints, guard, log } = this.#parts;
    const { name, aggregation } = this.#route;
    const strategy = this.#strategyFor(exchange);
    const called = readTargets(exchange, endpoints).filter(({ settings }) => !settings.join_only);
    if (called.length === 0) throw new HttpProblem(400, 'These targets are called by joins alone.');
    if (!exchange.identity) await guard.recognise(exchange);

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
    const parts = await Promise.all(called.map((endpoint) => fanOut.call(endpoint, request)));

    if (fanOut.fatalPart)
      return sendFailure(fanOut, statusOf([fanOut.fatalPart], 'fail'), [fanOut.fatalPart]);
    const status = statusOf(parts, fanOut.policy);
    if (strategy === merge && parts.some(isRequiredAndFailed))
      return sendFailure(fanOut, status, parts.filter(isRequiredAndFailed));
    if (strategy === merge && !parts.some(isGood)) return sendFailure(fanOut, status, parts);
    const clashes: string[] = [];
    const json = await strategy.combine(parts, {
      arrays: aggregation.arrays,
      onClash: (place) => clashes.push(place),
    });
    if (clashes.length > 0) {
      log.warn(
        { id: exchange.id, route: name, places: clashes.slice(0, 10) },
        'parts clash in type; the later one wins',
      );
    }
    return sendAggregate(fanOut, status, json);
  }
}
