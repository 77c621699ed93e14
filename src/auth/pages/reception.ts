import type { Exchange } from '../../http/exchange.js';
import { describeError, HttpProblem } from '../../http/problem.js';
import type { Log } from '../../observe/log.js';
import { meets, type Demand } from '../access.js';
import type { Logins } from '../login/logins.js';
import type { SignedIn } from '../password/passwords.js';
import { Refusal, type RefusalLog } from '../refusal.js';
import { forbidden } from './challenge.js';
import type { LoginScreen, Screens } from './screens.js';
import { seeOther } from './urls.js';

export interface ReceptionParts {
  route: string;
  /** What the route demands of everyone. */
  demand: Demand;
  logins: Logins;
  screens: Screens;
  unauthorised: (exchange: Exchange) => HttpProblem;
  logRefusal: RefusalLog;
  log: Log;
}

/** Ends an attempt to sign in, by form or by callback: with a cookie, or with the page and a message. */
export class Reception {
  readonly #parts: ReceptionParts;

  constructor(parts: ReceptionParts) {
    this.#parts = parts;
  }

  /** `screen.alert` is shown if `attempt` rejects with a Refusal. */
  async receive(exchange: Exchange, screen: LoginScreen, attempt: () => Promise<SignedIn>): Promise<void> {
    const { route, demand, logins, log } = this.#parts;
    try {
      const { account, identity } = await attempt();
      if (!meets(identity, demand)) throw forbidden();
      await logins.start(exchange, account);
      log.info({ id: exchange.id, route, ip: exchange.client.ip, user: identity.user.username }, 'signed in');
      seeOther(exchange, screen.next);
    } catch (error) {
      this.turnAway(exchange, screen, error);
    }
  }

  turnAway(exchange: Exchange, screen: LoginScreen, error: unknown): void {
    const { route, screens, unauthorised, logRefusal, log } = this.#parts;
    if (error instanceof Refusal) logRefusal(exchange, error);
    const problem =
      error instanceof Refusal ? new HttpProblem(401, screen.alert ?? '', unauthorised(exchange)) : error;
    const wantsJson = exchange.ctx.accepts('html', 'json', 'application/problem+json') !== 'html';
    if (!(problem instanceof HttpProblem) || wantsJson) throw problem;
    if (problem.status >= 500) log.error({ id: exchange.id, route }, describeError(problem));
    exchange.ctx.set(problem.headers);
    screens.sendLogin(exchange, problem.status, { ...screen, alert: problem.message });
  }
}
