import { group } from '../../openapi/fields.js';
import { fold, isPlural, lowerFirst, nounOf, wordsOf } from '../../openapi/words.js';
import { isServedBy, keyOn, type Address } from '../address.js';
import { filtersOf, queryFor, type Filter } from '../filters.js';
import { needsMore, rowsOfRead, type FederatedOperation } from '../operations.js';
import { hasId, isPage, propertyNamed, rowsOf, shapeAt, type Shape } from '../shapes.js';
import { barePath, parameterNames, patternOf, templateOf } from '../templates.js';
import type { Thing } from '../things.js';
import { isListAt } from './declared.js';
import { addressesForKey } from './further-keys.js';
import { doubtAbout, misfit } from './keys.js';
import { decide, isData, type Candidate } from './lists.js';
import { isOwnSlot, keysFor, parentSlotsOf, slotsOf } from './parents.js';
import type { Api, Finding, Proposal } from './rule.js';
import { chooseTarget, isOwnAddress } from './targets.js';

/** What a thing's relations so far lead to: for the filters of its list, which lead back. */
export type Leads = (thing: Thing) => readonly Proposal[];

/** The further rules: any list below a thing's address, and any list with a filter for its key. */
export function furtherLists(api: Api, leadsOf: Leads): (thing: Thing) => Finding[] {
  const below = group(api.reads.flatMap((operation) => listBelow(operation, api)));
  const filtered = group(api.reads.flatMap((operation) => filteredLists(operation, api, leadsOf)));
  return (thing) => {
    const patterns =
      thing.addresses.length > 0
        ? thing.addresses.map(({ operation }) => patternOf(operation.path))
        : thing.homes.map(({ path }) => `${patternOf(path)}/{}`);
    const candidates = [
      ...patterns
        .flatMap((pattern) => below.get(pattern) ?? [])
        .flatMap((list) => fromPath(thing, list, api) ?? []),
      ...[...thing.addresses, ...api.book.lookupsOf(thing.shape)].flatMap((address) =>
        (filtered.get(address.operation.path) ?? []).flatMap(
          (list) => fromFilter(thing, address, list, api) ?? [],
        ),
      ),
    ];
    return decide(candidates, thing);
  };
}

interface List {
  readonly operation: FederatedOperation;
  readonly into: string;
}

const MAX_SEGMENTS_BELOW = 3;

/** By the pattern of the address above it. */
function listBelow(operation: FederatedOperation, { writable }: Api): [string, List][] {
  const { path, shape, declarations } = operation;
  const slot = slotsOf(operation).at(-1);
  const segments = patternOf(path).slice(slot?.pattern.length).split('/').slice(1);
  const last = segments.at(-1) ?? '';
  if (!slot || segments.length > MAX_SEGMENTS_BELOW || !segments.every((it) => /^[\w-]+$/.test(it)))
    return [];
  if (
    last === '' ||
    declarations.some((it) => it.answers !== 'json' || needsMore(it, ...parameterNames(path)))
  )
    return [];
  // What is named after its path is that path's data, as `{"historyRecords": […]}` is at `/history`.
  const holdsNamesake = [...shape.properties].some(
    ([name, it]) => !it.isScalar && fold(name).includes(fold(last)),
  );
  const isNamesake =
    !shape.isScalar && (fold(shape.name ?? '').endsWith(fold(last)) || (holdsNamesake && !hasId(shape)));
  const isRead =
    segments.length > 1
      ? isPlural(last) && (rowsOf(shape) || shape.properties.size > 0)
      : isData(operation, last) || isNamesake || isPaged(shape);
  // What can be replaced is data, and no action.
  if (!isRead && !(writable.has(path) && shape.properties.size > 0)) return [];
  return [[slot.pattern, { operation, into: nameOf(segments) }]];
}

/** Whether it holds rows under any name, beside the marks of a page. */
function isPaged(shape: Shape): boolean {
  return (
    rowsOf(shape) !== undefined &&
    [...shape.properties.keys()].some((it) => /pag(?:e|ing|ination)|cursor|offset/i.test(it))
  );
}

/** In the path's own style: `secret-scanning-alerts`, or `actionsRuns` where that shows none. */
function nameOf([first = '', ...rest]: readonly string[]): string {
  const mark = /[_-]/.exec(first + rest.join(''))?.[0];
  const later = rest.map((it) => (mark ? mark + it : it.replace(/^./, (letter) => letter.toUpperCase())));
  return lowerFirst(first) + later.join('');
}

function fromPath(thing: Thing, { operation, into }: List, { book }: Api): Candidate | undefined {
  const slots = slotsOf(operation);
  const own = slots.at(-1);
  const keys = own && isOwnSlot(thing, own) ? keysFor(thing, operation, slots, book) : undefined;
  const key = keys?.pop();
  // A wrapper around the thing has the same address, but the relation belongs to the thing.
  if (!keys || !key || (!key.property && !thing.hasKey)) return undefined;
  const reason = `its path lies below the thing's address`;
  return { into, operation, get: templateOf(operation), keys: [key, ...keys], reason, rank: slots.length };
}

interface FilteredList extends List {
  readonly filter: Filter;
  readonly rowKey: readonly string[] | undefined;
  /** The key has a word before the thing's name, as `originAirportCode` has. */
  readonly isQualified: boolean;
}

/** By the path of the address whose key the filter takes. */
function filteredLists(operation: FederatedOperation, api: Api, leadsOf: Leads): [string, FilteredList][] {
  const { path, shape, declarations } = operation;
  const rows = api.book.at(operation) ? undefined : api.things.get(rowsOfRead(operation)?.identity ?? '');
  const [last = '', before = ''] = barePath(path).split('/').toReversed();
  const things = /^(?:search|list|all|query|find)$/i.test(last) ? before : last;
  if (!rows || !declarations[0] || !/^[\w-]+$/.test(things) || !(isPage(shape) || isPlural(things)))
    return [];
  const into = lowerFirst(things);
  const given = parameterNames(path);
  return filtersOf(declarations[0]).flatMap((filter): [string, FilteredList][] => {
    const isTaken = (it: Filter): boolean =>
      (it.query ?? it.many?.query) === (filter.query ?? filter.many?.query);
    if (declarations.some((it) => needsMore(it, filter.parameter, ...given))) return [];
    if (declarations.slice(1).some((it) => !filtersOf(it).some(isTaken))) return [];
    const led = addressFor(filter, rows, api, leadsOf);
    // How a free-form condition compares a value with a list depends on the database behind it.
    if (!led || (!filter.shape && isListAt(rows.shape, { property: led.rowKey }))) return [];
    const isQualified = !fold(filter.name).startsWith(led.address.noun);
    return [[led.address.operation.path, { operation, into, filter, rowKey: led.rowKey, isQualified }]];
  });
}

/** The address whose key a filter takes: the one that the rows' own key leads to, else the one that its name gives. */
function addressFor(
  { name }: Filter,
  rows: Thing,
  api: Api,
  leadsOf: Leads,
): { address: Address; rowKey: readonly string[] | undefined } | undefined {
  const wanted = fold(name);
  const lead = leadsOf(rows).find(({ into, keys: [{ property = [] }], isUrl, address, operation }) => {
    const names = [fold(property.join('')), fold(into), `${fold(into)}id`];
    return (
      !isUrl &&
      (address ?? api.book.at(operation)) &&
      (names.includes(wanted) || names[0] === nounOf(wordsOf(name)))
    );
  });
  const address = lead && (lead.address ?? api.book.at(lead.operation));
  // A filter that is merely named as the thing may take its name, unless it is the key's own name.
  const isKey =
    lead && (wanted !== fold(lead.into) || lead.keys[0].property?.join() === lead.into || lead.keys[0].type);
  if (address) return isKey ? { address, rowKey: lead.keys[0].property } : undefined;

  const { addresses, qualifier, suffix } = addressesForKey(rows, name, api);
  if (qualifier !== '' || !/ids?$/i.test(suffix) || propertyNamed(rows.shape, wanted) !== undefined)
    return undefined;
  const target = chooseTarget(rows, addresses, api.book);
  if (!target || target.doubt || doubtAbout(rows, name, target.address, api.book)) return undefined;
  if (addresses.some((it) => isOwnAddress(rows, it))) return undefined;
  const nested = [propertyNamed(rows.shape, target.address.noun) ?? '', target.address.key ?? ''];
  return { address: target.address, rowKey: shapeAt(rows.shape, nested) && nested };
}

function fromFilter(
  thing: Thing,
  address: Address,
  list: FilteredList,
  { book }: Api,
): Candidate | undefined {
  const { operation, into, filter, rowKey, isQualified } = list;
  const key = keyOn(thing.shape, address);
  const shape = thing.shape.properties.get(key ?? '');
  if (key === undefined || !shape || misfit(shape, filter.shape, '') !== undefined) return undefined;
  const slots = slotsOf(operation);
  // A key may count only within its parent, as each venue has a stage 1.
  const isInParent = parentSlotsOf(address).every(({ pattern }) =>
    slots.some((it) => it.pattern === pattern),
  );
  const parents = isInParent ? keysFor(thing, operation, slots, book) : undefined;
  const query = queryFor(filter, shape);
  if (!parents || query === undefined) return undefined;
  const isOwn = isServedBy(operation, thing.senders);
  return {
    into,
    operation,
    rowKey,
    get: `${templateOf(operation, false)}?${query}`,
    keys: [{ property: [key] }, ...parents],
    reason: `it has a filter for ${filter.name}`,
    rank:
      100 +
      (isQualified ? 100 : 0) +
      (isOwn ? 0 : 10) +
      slots.length +
      (filter.query === undefined ? 0.5 : 0),
  };
}
