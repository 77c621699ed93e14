import type { DefaultState, Middleware, ParameterizedContext } from 'koa';
import type { User } from './exchange.js';

/** Which handler answers for `upstream: service:<name>`. */
export interface NamedService {
  /** The name in the route's `upstream`, such as `api.shop.hello`. */
  readonly name: string;
  /** The name that the picked handler was registered under, such as `api.shop` or `*`. Absent if none fits. */
  readonly registeredAs: string | undefined;
}

interface State extends DefaultState {
  /** Absent when the caller is not signed in. */
  user?: User;
  /** Absent unless the route's upstream is `service:<name>`. */
  namedService?: NamedService;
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
