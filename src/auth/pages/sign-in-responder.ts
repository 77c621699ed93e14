import type { Exchange } from '../../http/exchange.js';
import { describeError, HttpProblem } from '../../http/problem.js';
import type { Log } from '../../observe/log.js';
import type { SignedIn } from '../password/passwords.js';
import { shortfallOf, type Requirement } from '../policy/conditions.js';
import { Refusal, type RefusalLog } from '../refusal.js';
import type { Sessions } from '../session/sessions.js';
import type { Challenges } from './challenges.js';
import { REFUSAL_ADVICE, type LoginView, type LoginViews } from './login-views.js';
import { seeOther } from './urls.js';

export interface SignInResponderParts {
  route: string;
  /** What the route demands of everyone. */
  requirement: Requirement;
  sessions: Sessions;
  views: LoginViews;
  challenges: Challenges;
  logRefusal: RefusalLog;
  log: Log;
}

function wantsJson({ ctx }: Exchange): boolean {
  return ctx.accepts('html', 'json', 'application/problem+json') !== 'html';
}

/** Ends an attempt to sign in, by form or by callback: with a cookie, or with the page and a message. */
export class SignInResponder {
  readonly #parts: SignInResponderParts;

  constructor(parts: SignInResponderParts) {
    this.#parts = parts;
  }

  /** `screen.alert` is shown if `attempt` rejects with a Refusal. `nextOrigin` is where `next` is, if not here. */
  async receive(
    exchange: Exchange,
    screen: LoginView,
    attempt: () => Promise<SignedIn>,
    nextOrigin = '',
  ): Promise<void> {
    const { route, requirement, sessions, views, challenges, log } = this.#parts;
    try {
      const { account, identity } = await attempt();
      const shortfall = shortfallOf(identity, requirement);
      if (shortfall) {
        const problem = challenges.forbidden(exchange, identity, shortfall);
        if (wantsJson(exchange)) throw problem;
        const alert = `You signed in as ${identity.user.username}. ${problem.message} ${REFUSAL_ADVICE}`;
        return views.sendLogin(exchange, 403, { ...screen, alert, wantsAnother: true });
      }
      await sessions.start(exchange, account);
      log.info({ id: exchange.id, route, ip: exchange.client.ip, user: identity.user.username }, 'signed in');
      seeOther(exchange, nextOrigin + screen.next);
    } catch (error) {
      this.turnAway(exchange, screen, error);
    }
  }

  turnAway(exchange: Exchange, screen: LoginView, error: unknown): void {
    const { route, views, challenges, logRefusal, log } = this.#parts;
    if (error instanceof Refusal) logRefusal(exchange, error);
    const problem =
      error instanceof Refusal
        ? new HttpProblem(401, screen.alert ?? '', challenges.unauthorised(exchange))
        : error;
    if (!(problem instanceof HttpProblem) || wantsJson(exchange)) throw problem;
    if (problem.status >= 500) log.error({ id: exchange.id, route }, describeError(problem));
    exchange.ctx.set(problem.headers);
    views.sendLogin(exchange, problem.status, { ...screen, alert: problem.message });
  }
}
