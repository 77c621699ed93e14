import type { Endpoint } from '../../aggregate/endpoint.js';
import { HttpProblem } from '../../http/problem.js';
import { isRead, type FederatedOperation } from '../model/operations.js';

interface Situation {
  readonly operation: FederatedOperation;
  /** The targets that take requests, in config order. */
  readonly targets: readonly Endpoint[];
  /** Those of them that have no document. */
  readonly undocumented: readonly Endpoint[];
  readonly mayFanOut: boolean;
  readonly hasLinks: boolean;
}

/** A declared operation is either streamed through to one service, or gathered from these. */
export function chooseResponders(situation: Situation): Endpoint | Endpoint[] {
  const { operation, targets, undocumented, mayFanOut, hasLinks } = situation;
  const answerOf = ({ identifier }: Endpoint): string | undefined =>
    operation.declarations.find(({ endpoint }) => endpoint === identifier)?.answers;
  const declarers = targets.filter(answerOf);
  const mergeable = declarers.filter((it) => answerOf(it) !== 'other' || !isRead(operation.method));
  const [first] = declarers;
  if (!first) {
    if (mayFanOut && undocumented.length > 0) return [...undocumented];
    throw new HttpProblem(404, 'None of the targets declares this operation.');
  }
  if (declarers.length === 1) {
    const mayBeAnything = answerOf(first) === 'unstated' && undocumented.length === 0 && !hasLinks;
    if (!isRead(operation.method) || !mayFanOut || mergeable.length === 0 || mayBeAnything) return first;
  } else if (!mayFanOut || mergeable.length === 0) {
    const names = declarers.map(({ identifier }) => identifier).join(', ');
    throw new HttpProblem(
      409,
      `Several services declare this operation: ${names}. Name one in X-Aggregator-Targets.`,
    );
  }
  return targets.filter((endpoint) => mergeable.includes(endpoint) || undocumented.includes(endpoint));
}
