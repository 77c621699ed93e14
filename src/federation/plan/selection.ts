import { HttpProblem } from '../../http/problem.js';
import type { Shape } from '../model/shapes.js';
import type { NameTree } from './names.js';
import type { Link } from './plan.js';

/** A place in the answer, with the parts of the request that reach it. An absent tree sets no limit. */
export interface Selection {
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

export function linksAt({ links }: Selection): Link[] {
  return links.filter(({ path }) => path.length === 0);
}

export function namesAt({ shape, links }: Selection): string[] {
  return [
    ...new Set([...(shape?.properties.keys() ?? []), ...links.map(({ path, into }) => path[0] ?? into)]),
  ];
}

export function isRelation(selection: Selection, name: string): boolean {
  return (
    selection.shape?.properties.get(name)?.name !== undefined ||
    linksAt(selection).some(({ into }) => into === name)
  );
}

export function selectionBelow(selection: Selection, name: string): Selection {
  const fields = selection.fields?.get(name);
  return {
    shape: selection.shape?.properties.get(name),
    include: selection.include && (selection.include.get(name) ?? new Map()),
    fields: fields?.size ? fields : undefined,
    links: selection.links
      .filter(({ path }) => path[0] === name)
      .map((it) => ({ ...it, path: it.path.slice(1) })),
    isLeftOut: !isSelected(selection, name),
  };
}

export function isSelected(selection: Selection, name: string): boolean {
  const { include, fields, isLeftOut } = selection;
  if (isLeftOut || (fields && !fields.has(name))) return false;
  return !include || include.has(name) || !isRelation(selection, name);
}

/** Whether a property is selected, or holds the key of one that is. */
export function isWanted(selection: Selection, name: string): boolean {
  if (isSelected(selection, name)) return true;
  const relation = name.replace(/(_id|Id)$/, '');
  if (relation !== name && isRelation(selection, relation) && isSelected(selection, relation)) return true;
  return linksAt(selection).some(({ from, into }) => from === name && isSelected(selection, into));
}

/** Refuses a name that the place is known not to have. `isOpen`: a service without a document adds to it. */
export function checkNames(
  control: 'include' | 'fields',
  selection: Selection,
  isOpen: boolean,
  prefix = '',
): void {
  const tree = selection[control];
  if (!tree?.size) return;
  const takesAny = control === 'fields' && (isOpen || (selection.shape?.isOpen ?? true));
  const choices = namesAt(selection).filter(
    (name) => control === 'fields' || mayHoldRelation(selection, name),
  );
  for (const name of tree.keys()) {
    if (!takesAny && !choices.includes(name)) {
      const shown = choices.slice(0, MAX_CHOICES_SHOWN).map((choice) => prefix + choice);
      const advice = shown.length > 0 ? `The choices are ${shown.join(', ')}.` : 'There are no choices here.';
      throw new HttpProblem(400, `Unknown name in ${control}: ${prefix}${name}. ${advice}`);
    }
    checkNames(control, selectionBelow(selection, name), isOpen, `${prefix}${name}.`);
  }
}

export function mayHoldRelation(selection: Selection, name: string): boolean {
  const { shape, links } = selectionBelow(selection, name);
  return isRelation(selection, name) || links.length > 0 || (shape?.properties.size ?? 0) > 0;
}
