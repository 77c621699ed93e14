import type { Owner } from '../model/entities.js';
import { entityOf } from '../model/schema.js';
import type { Shape } from '../model/shapes.js';
import type { PlanRequest, Step } from './plan.js';
import { isSelected, isWanted, linksAt, namesAt, selectionBelow, type Selection } from './selection.js';

/** Places beyond this many get no joins. */
const MAX_STEPS = 20_000;

/** The joins of an answer, or nothing if it has none. */
export function planSteps(request: PlanRequest, rootSelection: Selection): Step | undefined {
  const { operation, candidates } = request;
  const hasAnswered = ({ endpoint, byKey, byKeys }: Owner): boolean =>
    candidates.includes(endpoint) && (byKey === operation || byKeys === operation);
  const root = stepAt(request, rootSelection, hasAnswered);
  // Away from the names in the request and the config, a schema has one step wherever it stands.
  const shared = new Map<string, Map<Shape | undefined, Step>>();
  const selections = new Map([[root, rootSelection]]);
  for (const [step, selection] of selections) {
    if (selection.isLeftOut || selections.size > MAX_STEPS) continue;
    for (const name of namesAt(selection)) {
      const below = selectionBelow(selection, name);
      if (below.shape?.isScalar && below.links.length === 0) continue;
      const kind = `${below.isLeftOut} ${below.include === undefined}`;
      const isPlain = !below.include?.size && !below.fields && below.links.length === 0;
      const alike = (isPlain ? shared.get(kind) : undefined) ?? new Map<Shape | undefined, Step>();
      if (isPlain) shared.set(kind, alike);
      const child = alike.get(below.shape) ?? stepAt(request, below, () => false);
      alike.set(below.shape, child);
      step.children.set(name, child);
      if (!selections.has(child)) selections.set(child, below);
    }
  }
  return withoutDeadEnds(root, [...selections.keys()]);
}

function stepAt(
  { schema, targets }: PlanRequest,
  selection: Selection,
  hasAnswered: (owner: Owner) => boolean,
): Step {
  const entity = entityOf(schema, selection.shape);
  const fetches = (entity?.owners ?? [])
    .filter((owner) => targets.includes(owner.endpoint) && !hasAnswered(owner))
    .map((owner) => ({
      owner,
      wanted: [...owner.shape.properties.keys()].filter(
        (name) => name !== entity?.key && isWanted(selection, name),
      ),
    }))
    .filter(({ wanted }) => wanted.length > 0);
  return {
    entity,
    takesSiblingKey: entity !== undefined && !selection.shape?.isList && !selection.isLeftOut,
    fetches,
    isNamed: selection.include !== undefined || selection.fields !== undefined,
    links: linksAt(selection).filter(
      ({ into, source }) => targets.includes(source.endpoint) && isSelected(selection, into),
    ),
    children: new Map(),
  };
}

/** Drops the steps that lead to no entity and no link, so that the executor never walks there. */
function withoutDeadEnds(root: Step, steps: Step[]): Step | undefined {
  const parents = new Map(steps.map((step): [Step, Step[]] => [step, []]));
  for (const step of steps) for (const child of step.children.values()) parents.get(child)?.push(step);
  const useful = new Set(steps.filter((step) => step.entity !== undefined || step.links.length > 0));
  for (const step of useful) for (const parent of parents.get(step) ?? []) useful.add(parent);
  for (const { children } of useful) {
    for (const [name, child] of children) if (!useful.has(child)) children.delete(name);
  }
  return useful.has(root) ? root : undefined;
}
