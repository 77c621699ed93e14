import { HttpProblem } from '../http/problem.js';

/** Why a call is not made. */
export interface Refusal {
  readonly status: number;
  /** A client may see it. */
  readonly reason: string;
  /** The endpoint's `scopes` or `jwt_checks` refuse the caller. An aggregate shows that as the service's own 403. */
  readonly isFromEndpoint?: boolean;
}

/** For a path that is hidden, or lies outside an endpoint's `prefix`. The caller can't tell which. */
export const NOT_ANSWERED: Refusal = { status: 404, reason: 'The service does not answer this path.' };

/** A call that the gateway does not make. No service has failed, so it is not logged. */
export class CallRefused extends HttpProblem {
  readonly isFromEndpoint: boolean;

  constructor({ status, reason, isFromEndpoint = false }: Refusal) {
    super(status, reason);
    this.isFromEndpoint = isFromEndpoint;
  }
}
