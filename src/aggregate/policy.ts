import { isGood, type Part } from './part.js';

export type FailurePolicy = 'worst' | 'partial' | 'fail';

function highest(parts: readonly Part[]): number {
  return Math.max(...parts.map(({ status }) => status));
}

export function isRequiredAndFailed(part: Part): boolean {
  return part.endpoint.settings.required && !isGood(part);
}

export function statusOf(parts: readonly Part[], policy: FailurePolicy): number {
  const failed = parts.filter((part) => !isGood(part));
  if (failed.length === 0) return 200;
  if (failed.some(isRequiredAndFailed)) return highest(failed.filter(isRequiredAndFailed));
  if (policy === 'fail') return 502;
  if (policy === 'worst') return highest(failed);
  if (failed.length < parts.length) return 200;
  const worst = highest(failed);
  return worst < 500 && failed.every(({ status }) => status === worst) ? worst : 503;
}
