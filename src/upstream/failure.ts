import { HttpProblem } from '../http/problem.js';

const KINDS = {
  unreachable: [502, 'The service could not be reached.'],
  broken: [502, 'The service broke off its answer.'],
  unreadable: [502, 'The answer of the service could not be read.'],
  oversized: [502, 'The answer of the service is larger than max_body.'],
  redirected: [502, 'The service redirects to another origin, or too often.'],
  open: [503, 'The service is down, and is not called until it returns.'],
  slow: [504, 'The service did not answer in time.'],
} as const;

export type FailureKind = keyof typeof KINDS;

/** A call that got no usable answer. The message names no address; the cause may, and is for the log. */
export class CallFailure extends HttpProblem {
  readonly kind: FailureKind;

  constructor(kind: FailureKind, cause?: unknown) {
    const [status, detail] = KINDS[kind];
    super(status, detail, { cause, headers: kind === 'open' ? { 'retry-after': '1' } : {} });
    this.kind = kind;
  }
}
