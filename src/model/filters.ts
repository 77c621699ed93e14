import type { Parameter } from '../openapi/types.js';
import type { Declaration } from './operations.js';
import type { Shape } from './shapes.js';

/** A way to ask a list for the rows in which one property has a given value. */
export interface Filter {
  /** The property, as the document names it. */
  readonly name: string;
  /** The query parameter that holds the filter. */
  readonly parameter: string;
  /** The query for one value, with `{key}` in it. Absent if it takes only a list. */
  readonly query: string | undefined;
  /** The query for several values, with `{keys}` in it. */
  readonly many?: { readonly query: string; readonly separator: string };
  readonly shape: Shape | undefined;
}

/** These hold conditions. Other objects, such as `sort` and `fields`, name the same properties for other ends. */
const CONDITIONS = /^(?:where|filters?|query|q|criteria)$/i;
const EQUALS = /^[$_]?(?:eq|equals|exact)$/;
const ONE_OF = /^[$_]?(?:in|inq)$/;

/** Spells a value at the end of these names. */
type Spelling = (names: readonly string[], value: string) => string;

const inBrackets: Spelling = ([first = '', ...rest], value) =>
  `${encodeURIComponent(first + rest.map((name) => `[${name}]`).join(''))}=${value}`;

const asJson: Spelling = ([first = '', ...rest], value) =>
  `${encodeURIComponent(first)}=${rest.reduceRight((inner, name) => `{"${encodeURIComponent(name)}":${inner}}`, value)}`;

/** The filters of a list, in every common spelling. */
export function filtersOf({ parameters, parameterShapes }: Declaration): Filter[] {
  return parameters
    .filter((it) => it.in === 'query')
    .flatMap((parameter) => {
      const shape = parameterShapes.get(parameter.name);
      return shape && shape.properties.size > 0 ? inObject(parameter, shape) : inName(parameter, shape);
    });
}

/** The query for one key of this shape. A filter that takes only a list gets a list of one. */
export function queryFor({ query, many }: Filter, key: Shape): string | undefined {
  const written = query ?? many?.query.replace('{keys}', '{key}');
  // In JSON, the key of a thing that has text for keys must stay text.
  return key.scalarTypes.join() === 'string' ? written?.replace(/(?<=[:[])\{key\}/, '"{key}"') : written;
}

/** `flightId`, `filter[where][flightId]`, `flightId.equals`, `id:in` or `id[$in]`. */
function inName({ name: parameter, explode = true }: Parameter, shape: Shape | undefined): Filter[] {
  const tokens = parameter.split(/[[\].:]+|__/).filter(Boolean);
  const operator = tokens.length > 1 ? tokens.at(-1) : undefined;
  const [isMany, isEqual] = [ONE_OF.test(operator ?? ''), EQUALS.test(operator ?? '')];
  const names = isMany || isEqual ? tokens.slice(0, -1) : tokens;
  const name = names.slice(names.findLastIndex((it) => CONDITIONS.test(it)) + 1).join('.');
  if (name === '' || (shape && !shape.isScalar && shape.schema.type === 'object')) return [];
  const start = `${encodeURIComponent(parameter)}=`;
  const many = { query: `${start}{keys}`, separator: shape?.isList && explode ? `&${start}` : ',' };
  return [
    isMany
      ? { name, parameter, shape, query: undefined, many }
      : { name, parameter, shape, query: `${start}{key}` },
  ];
}

function inObject(
  { name: parameter, content, style = 'form', explode = true }: Parameter,
  whole: Shape,
): Filter[] {
  const isJson = content !== undefined;
  const spell = isJson ? asJson : inBrackets;

  function filterOn(names: readonly string[], shape: Shape | undefined, oneOf?: string): Filter {
    const operators = [...(shape?.properties.keys() ?? [])];
    const equals = operators.find((it) => EQUALS.test(it));
    const value = (equals === undefined ? undefined : shape?.properties.get(equals)) ?? shape;
    const quote = isJson && value?.scalarTypes.join() === 'string' ? '"' : '';
    const takesValue = operators.length === 0 || (shape?.scalarTypes.length ?? 0) > 0;
    const own = takesValue ? names : equals === undefined ? undefined : [...names, equals];
    const operator = oneOf ?? operators.find((it) => ONE_OF.test(it));
    const all = [...names, operator ?? ''];
    const many = isJson
      ? { query: spell(all, '[{keys}]'), separator: ',' }
      : { query: spell([...all, ''], '{keys}'), separator: `&${spell([...all, ''], '')}` };
    const query = own && spell(own, `${quote}{key}${quote}`);
    return {
      name: names.at(-1) ?? '',
      parameter,
      shape: value,
      query,
      many: operator === undefined ? undefined : many,
    };
  }

  function within(names: readonly string[], { properties }: Shape): Filter[] {
    return [...properties].flatMap(([name, shape]) => {
      if (!CONDITIONS.test(name) || shape.isScalar) return filterOn([...names, name], shape);
      if (shape.properties.size > 0) return names.length < 2 ? within([...names, name], shape) : [];
      // A `where` that allows any property takes those that the `fields` beside it names. Its word for a list is `inq`.
      const fields = properties.get('fields');
      const named = [...(fields?.properties.keys() ?? []), ...(fields?.values ?? [])].map(String);
      return named.map((property) => filterOn([...names, name, property], undefined, 'inq'));
    });
  }

  // An exploded form spreads the object's properties over the query, whatever the parameter is called.
  if (!isJson && style === 'form') return explode ? within([], whole) : [];
  return CONDITIONS.test(parameter) ? within([parameter], whole) : [filterOn([parameter], whole)];
}
