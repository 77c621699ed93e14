import { Html, view } from '../http/pages.js';

export interface MappedRelation {
  readonly thing: string;
  readonly name: string;
  readonly target: string;
  readonly isList: boolean;
  readonly isAutomatic: boolean;
  readonly call: string;
  readonly services: readonly string[];
  readonly reason: string;
}

export interface RelationMap {
  readonly relations: readonly MappedRelation[];
  readonly unlinked: readonly Record<'thing' | 'key' | 'reason' | 'config', string>[];
}

const section = view('status-relations.html');
const drawing = view('status-map.html');
const box = view('status-map-box.html');
const arrow = view('status-map-arrow.html');
const relationRow = view('status-relation.html');
const unlinkedItem = view('status-unlinked.html');

/** More arrows than this could not be followed by eye. */
const MAX_DRAWN = 60;
const MAX_LISTED = 500;
const MAX_LABEL = 24;
const ROW = 36;
const BOX_HEIGHT = 28;
/** Where the column of targets starts. The other places along the way are fixed in the views. */
const TARGETS_AT = 600;

/** The status page's section on relations: a map, the same as a table, and the keys that were not linked. */
export function renderRelations({ relations, unlinked }: RelationMap): Html {
  const notes = [
    `${relations.length} found, and ${unlinked.length} ${unlinked.length === 1 ? 'key' : 'keys'} not linked.`,
    relations.length > MAX_DRAWN ? `The map shows the first ${MAX_DRAWN}.` : '',
    Math.max(relations.length, unlinked.length) > MAX_LISTED
      ? `The lists end at ${MAX_LISTED}; meldgate relations prints them all.`
      : '',
  ];
  return section({
    summary: notes.join(' '),
    map: relations.length > 0 ? draw(relations.slice(0, MAX_DRAWN)) : new Html(''),
    relations: relations.slice(0, MAX_LISTED).map(({ thing, name, call, services, reason, isAutomatic }) =>
      relationRow({
        thing,
        name,
        call,
        reason,
        services: services.join(', '),
        when: isAutomatic ? 'Always' : 'With include',
      }),
    ),
    unlinked: unlinked.slice(0, MAX_LISTED).map((key) => unlinkedItem({ ...key })),
  });
}

/** Things stand on the left and what they lead to on the right, with one arrow for each relation. */
function draw(relations: readonly MappedRelation[]): Html {
  const things = [...new Set(relations.map(({ thing }) => thing))];
  const rows = things.flatMap((thing) => relations.filter((it) => it.thing === thing));
  const targets = [...new Set(rows.map(({ target }) => target))];
  const height = rows.length * ROW;
  const middleOf = (target: string): number => ((targets.indexOf(target) + 0.5) * height) / targets.length;
  const margin = (ROW - BOX_HEIGHT) / 2;

  const boxes = [
    ...things.map((thing) => {
      const own = rows.filter((it) => it.thing === thing).length;
      return {
        name: thing,
        x: 1,
        y: rows.findIndex((it) => it.thing === thing) * ROW + margin,
        height: own * ROW - 2 * margin,
      };
    }),
    ...targets.map((name) => ({
      name,
      x: TARGETS_AT,
      y: middleOf(name) - BOX_HEIGHT / 2,
      height: BOX_HEIGHT,
    })),
  ];
  return drawing({
    height,
    boxes: boxes.map((it) => box({ ...it, label: shorten(it.name), middle: it.height / 2 })),
    arrows: rows.map(({ name, target, isList, isAutomatic }, row) =>
      arrow({
        label: shorten(name) + (isList ? ' [ ]' : ''),
        from: (row + 0.5) * ROW,
        to: middleOf(target),
        kind: isAutomatic ? 'always' : 'asked',
      }),
    ),
  });
}

function shorten(name: string): string {
  return name.length > MAX_LABEL ? `…${name.slice(1 - MAX_LABEL)}` : name;
}
