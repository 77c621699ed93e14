import type { DefaultState, Middleware, ParameterizedContext } from 'koa';
import type { User } from './exchange.js';

interface State extends DefaultState {
  /** Absent when the caller is not signed in. */
  user?: User;
}

/** Koa's context, with the caller in `ctx.state.user`. */
export type HandlerContext = ParameterizedContext<State>;

/** Koa middleware, with the caller in `ctx.state.user`. */
export type Handler = Middleware<State>;

interface GatewayError {
  readonly status: number;
  /** Safe to show to the client. */
  readonly message: string;
  /** What was thrown, if anything. It may name internal addresses. */
  readonly cause?: unknown;
}

/** `ctx` holds the gateway's own answer already; the handler changes what it likes. */
export type ErrorHandler = (ctx: HandlerContext, error: GatewayError) => unknown;
