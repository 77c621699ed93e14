import type { Middleware } from 'koa';
import compose from 'koa-compose';
import type { Exchange } from '../http/exchange.js';
import { releaseHeld } from '../proxy/relay.js';

/** What the application has added with `use`. */
export class MiddlewareStack {
  readonly #stack: Middleware[] = [];
  #run = compose(this.#stack);

  add(middleware: Middleware): void {
    this.#stack.push(middleware);
    this.#run = compose(this.#stack);
  }

  around(exchange: Exchange, answer: () => Promise<void>): Promise<void> {
    return this.#stack.length === 0 ? answer() : this.#wrap(exchange, answer);
  }

  async #wrap(exchange: Exchange, answer: () => Promise<void>): Promise<void> {
    const { ctx, identity, holdsAnswer: isHeldFurtherOut } = exchange;
    ctx.state.user = identity?.user;
    exchange.holdsAnswer = true;
    await this.#run(ctx, () => {
      const answered = answer();
      // Middleware that forgets to await `next` must not end the process.
      answered.catch(() => {});
      return answered;
    });
    if (!isHeldFurtherOut) releaseHeld(ctx);
  }
}
