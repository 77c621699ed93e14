/**
 * Whether a request may go on. It is an object, so that a forgotten `await` can't admit anyone: a promise has no
 * `isAllowed`, which the compiler refuses, and which reads as "no" at run time.
 */
export interface Decision {
  readonly isAllowed: boolean;
}

/** Credentials that were seen before are judged without a promise. */
export type EventualDecision = Decision | Promise<Decision>;

export const ALLOWED: Decision = { isAllowed: true };
export const DENIED: Decision = { isAllowed: false };
