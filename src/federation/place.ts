import { HttpProblem } from '../http/problem.js';
import type { Link } from './plan.js';
import type { NameTree } from './selection.js';
import type { Shape } from './shapes.js';

/** A place in the answer, with the parts of the request that reach it. An absent tree sets no limit. */
export interface Place {
  readonly shape: Shape | undefined;
  readonly include: NameTree | undefined;
  readonly fields: NameTree | undefined;
  /** Their paths start here. */
  readonly links: readonly Link[];
  /** It is a relation that `include` leaves out. */
  readonly isLeftOut?: boolean;
}

const MAX_CHOICES_SHOWN = 100;

/** The properties that may hold a relation's key in its stead. */
export function siblingsOf(name: string): string[] {
  return [`${name}_id`, `${name}Id`];
}

export function linksAt({ links }: Place): Link[] {
  return links.filter(({ path }) => path.length === 0);
}

export function namesAt({ shape, links }: Place): string[] {
  return [
    ...new Set([...(shape?.properties.keys() ?? []), ...links.map(({ path, into }) => path[0] ?? into)]),
  ];
}

export function isRelation(place: Place, name: string): boolean {
  return (
    place.shape?.properties.get(name)?.name !== undefined || linksAt(place).some(({ into }) => into === name)
  );
}

export function placeBelow(place: Place, name: string): Place {
  const fields = place.fields?.get(name);
  return {
    shape: place.shape?.properties.get(name),
    include: place.include && (place.include.get(name) ?? new Map()),
    fields: fields?.size ? fields : undefined,
    links: place.links
      .filter(({ path }) => path[0] === name)
      .map((it) => ({ ...it, path: it.path.slice(1) })),
    isLeftOut: !isSelected(place, name),
  };
}

export function isSelected(place: Place, name: string): boolean {
  const { include, fields, isLeftOut } = place;
  if (isLeftOut || (fields && !fields.has(name))) return false;
  return !include || include.has(name) || !isRelation(place, name);
}

/** Whether a property is selected, or holds the key of one that is. */
export function isWanted(place: Place, name: string): boolean {
  if (isSelected(place, name)) return true;
  const relation = name.replace(/(_id|Id)$/, '');
  if (relation !== name && isRelation(place, relation) && isSelected(place, relation)) return true;
  return linksAt(place).some(({ from, into }) => from === name && isSelected(place, into));
}

/** Refuses a name that the place is known not to have. `isOpen`: a service without a document adds to it. */
export function checkNames(control: 'include' | 'fields', place: Place, isOpen: boolean, prefix = ''): void {
  const tree = place[control];
  if (!tree?.size) return;
  const takesAny = control === 'fields' && (isOpen || (place.shape?.isOpen ?? true));
  const choices = namesAt(place).filter((name) => control === 'fields' || mayHoldRelation(place, name));
  for (const name of tree.keys()) {
    if (!takesAny && !choices.includes(name)) {
      const shown = choices.slice(0, MAX_CHOICES_SHOWN).map((choice) => prefix + choice);
      const advice = shown.length > 0 ? `The choices are ${shown.join(', ')}.` : 'There are no choices here.';
      throw new HttpProblem(400, `Unknown name in ${control}: ${prefix}${name}. ${advice}`);
    }
    checkNames(control, placeBelow(place, name), isOpen, `${prefix}${name}.`);
  }
}

export function mayHoldRelation(place: Place, name: string): boolean {
  const { shape, links } = placeBelow(place, name);
  return isRelation(place, name) || links.length > 0 || (shape?.properties.size ?? 0) > 0;
}
