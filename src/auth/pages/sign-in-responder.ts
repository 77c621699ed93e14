import type { Exchange } from '../../http/exchange.js';
import { describeError, HttpProblem } from '../../http/problem.js';
import type { Log } from '../../observe/log.js';
import type { SignedIn } from '../password/passwords.js';
import { meets, type Requirement } from '../policy/access-policy.js';
import { Refusal, type RefusalLog } from '../refusal.js';
import type { Sessions } from '../session/sessions.js';
import { forbidden } from './challenge.js';
import type { LoginView, LoginViews } from './login-views.js';
import { seeOther } from './urls.js';

export interface SignInResponderParts {
  route: string;
  /** What the route demands of everyone. */
  requirement: Requirement;
  sessions: Sessions;
  views: LoginViews;
  unauthorised: (exchange: Exchange) => HttpProblem;
  logRefusal: RefusalLog;
  log: Log;
}

/** Ends an attempt to sign in, by form or by callback: with a cookie, or with the page and a message. */
export class SignInResponder {
  readonly #parts: SignInResponderParts;

  constructor(parts: SignInResponderParts) {
    this.#parts = parts;
  }

  /** `screen.alert` is shown if `attempt` rejects with a Refusal. */
  async receive(exchange: Exchange, screen: LoginView, attempt: () => Promise<SignedIn>): Promise<void> {
    const { route, requirement, sessions, log } = this.#parts;
    try {
      const { account, identity } = await attempt();
      if (!meets(identity, requirement)) throw forbidden();
      await sessions.start(exchange, account);
      log.info({ id: exchange.id, route, ip: exchange.client.ip, user: identity.user.username }, 'signed in');
      seeOther(exchange, screen.next);
    } catch (error) {
      this.turnAway(exchange, screen, error);
    }
  }

  turnAway(exchange: Exchange, screen: LoginView, error: unknown): void {
    const { route, views, unauthorised, logRefusal, log } = this.#parts;
    if (error instanceof Refusal) logRefusal(exchange, error);
    const problem =
      error instanceof Refusal ? new HttpProblem(401, screen.alert ?? '', unauthorised(exchange)) : error;
    const wantsJson = exchange.ctx.accepts('html', 'json', 'application/problem+json') !== 'html';
    if (!(problem instanceof HttpProblem) || wantsJson) throw problem;
    if (problem.status >= 500) log.error({ id: exchange.id, route }, describeError(problem));
    exchange.ctx.set(problem.headers);
    views.sendLogin(exchange, problem.status, { ...screen, alert: problem.message });
  }
}
