import { HttpProblem } from '../http/problem.js';

const DETAILS = {
  capacity: 'The gateway is overloaded.',
  memory: 'The gateway is overloaded: it has no memory free for this answer.',
} as const;

/** The gateway sheds the request. That is no fault of the client or of a service, and a later try may succeed. */
export class Overloaded extends HttpProblem {
  readonly reason: keyof typeof DETAILS;

  constructor(reason: keyof typeof DETAILS) {
    super(503, DETAILS[reason], { headers: { 'retry-after': '1' } });
    this.reason = reason;
  }
}
