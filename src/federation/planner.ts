import { checkNames, isWanted, placeBelow, type Place } from './place.js';
import type { Plan, Planner, PlanRequest } from './plan.js';
import { entityOf, keyOf } from './schema.js';
import { parseNames } from './selection.js';
import type { Shape } from './shapes.js';
import { planSteps } from './steps.js';

export const planAnswer: Planner = (request) => {
  const { schema, operation, candidates, links } = request;
  const fields = request.fields === undefined ? undefined : parseNames('fields', request.fields);
  const place: Place = {
    shape: operation?.shape,
    include: request.include === undefined ? undefined : parseNames('include', request.include),
    fields: fields?.size ? fields : undefined,
    links,
  };
  const calls = candidates.map((endpoint) => ({
    endpoint,
    shape: operation?.declarations.find((declaration) => declaration.endpoint === endpoint)?.shape,
  }));
  const isOpen = calls.some(({ shape }) => !shape);
  checkNames('include', place, isOpen);
  checkNames('fields', place, isOpen);
  return {
    calls: neededCalls(request, calls, place),
    root: planSteps(request, place),
    isKeyedByPath:
      entityOf(schema, place.shape)?.owners.some(({ byKey, namesKey }) => namesKey && byKey === operation) ??
      false,
    fields: place.fields,
  };
};

function neededCalls({ schema }: PlanRequest, calls: Plan['calls'], place: Place): Plan['calls'] {
  const key = keyOf(schema, place.shape);
  const needed = calls.filter(({ shape }) => hasWanted(shape, place, key));
  // Someone must still say whether the thing exists.
  if (needed.length === 0) return calls;
  const hasKey = ({ shape }: Plan['calls'][number]): boolean => shape?.properties.has(key ?? '') ?? false;
  // Every service may repeat the key, which is no reason to call more than one of them.
  const keyGiver = needed.some(hasKey) || !isWanted(place, key ?? '') ? undefined : calls.find(hasKey);
  return calls.filter((call) => call === keyGiver || needed.includes(call));
}

/** Whether a service that declares `shape` may send something that is wanted, besides the key. */
function hasWanted(shape: Shape | undefined, place: Place, key?: string): boolean {
  if (!shape || shape.isOpen || shape.isScalar || (!place.fields && !place.include)) return true;
  return [...shape.properties].some(
    ([name, property]) =>
      name !== key &&
      isWanted(place, name) &&
      (property.name !== undefined || isLinked(place, name) || hasWanted(property, placeBelow(place, name))),
  );
}

function isLinked({ links }: Place, name: string): boolean {
  return links.some(({ path }) => path[0] === name);
}
