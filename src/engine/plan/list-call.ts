import { unescape } from 'node:querystring';
import type { Declaration } from '../../model/operations.js';
import type { FederatedSchema } from '../../model/schema.js';
import { rowsOf, type Shape } from '../../model/shapes.js';
import { escapeKey, type Source } from '../../model/source.js';
import { isFields, own } from '../../openapi/fields.js';
import type { Fields } from '../../openapi/types.js';
import {
  classify,
  inBrackets,
  namesIn,
  readListParameters,
  subjectOf,
  type ListParameter,
} from './list-parameters.js';

/** Marks text in a JSON parameter that is written without quotes: a number, or a key's placeholder. */
const UNQUOTED = '\u{E000}';
const LITERAL = /^(?:-?(?:0|[1-9]\d*)(?:\.\d+)?|true|false)$/;

/** One parameter of a source's `get`, as it is written there. */
interface Written {
  readonly name: string;
  readonly text: string;
  readonly json: Fields | undefined;
}

/** The call of a relation that is a list: what a client may add to it, and how that is spelled. */
export class ListCall {
  /** All that the operation declares. */
  readonly declared: readonly ListParameter[];
  /** Those that page, sort or filter, and that the relation does not set itself. */
  readonly allowed: readonly ListParameter[];
  /** The path of its operation. */
  readonly operation: string;
  readonly #source: Source;

  private constructor(source: Source, operation: string, declared: ListParameter[], rows: Shape) {
    const written = parametersIn(source.get);
    const set = written.flatMap(({ name, json }) => (json ? pathsIn(json, [name]) : [namesIn(name)]));
    const fixed = new Set([
      ...set.map((names) => classify(names, rows).subject),
      ...parentsIn(operation),
      subjectOf(source.rowKey?.[0] ?? ''),
    ]);
    const isSet = ({ path: [name], subject }: ListParameter): boolean =>
      fixed.has(subject) || written.some((it) => it.name === name && !it.json);
    this.#source = source;
    this.operation = operation;
    this.declared = declared;
    this.allowed = declared.filter((it) => it.purpose !== undefined && !isSet(it));
  }

  static readonly #known = new WeakMap<Source, { schema: FederatedSchema; call: ListCall | undefined }>();

  /** Undefined unless a document declares the source's operation as a list. */
  static of(source: Source, schema: FederatedSchema): ListCall | undefined {
    if (source.isOnlyRow) return undefined;
    const known = ListCall.#known.get(source);
    if (known?.schema === schema) return known.call;
    const operation = schema.paths.find('GET', source.operation ?? source.get.replace(/\?.*/s, ''));
    const declaration = operation?.declarations.find(({ endpoint }) => endpoint === source.endpoint);
    const rows = operation && rowsOf(operation.shape);
    const call =
      declaration &&
      rows &&
      new ListCall(
        source,
        operation.path,
        readListParameters(spelledOut(declaration, operation.path, schema), rows),
        rows,
      );
    ListCall.#known.set(source, { schema, call });
    return call;
  }

  /** The allowed parameter of this name. A full spelling wins over a short one. */
  find(name: string): ListParameter | undefined {
    const wanted = inBrackets(namesIn(name));
    return (
      this.allowed.find(({ spellings }) => spellings[0] === wanted) ??
      this.allowed.find(({ spellings }) => spellings.includes(wanted))
    );
  }

  /** Whether the name is that of a declared parameter, or of something inside one. */
  declares(name: string): boolean {
    const [first] = namesIn(name);
    return this.declared.some(({ spellings }) => spellings.some((it) => namesIn(it)[0] === first));
  }

  /** The source with these values in its URL. It has no batch, since a limit must hold for each list alone. */
  with(values: ReadonlyMap<ListParameter, readonly string[]>): Source {
    const { get } = this.#source;
    const written = parametersIn(get);
    for (const [parameter, texts] of values) {
      const { path, declared, shape } = parameter;
      const [name = '', ...inner] = path;
      // A service that declares JSON may take brackets too, and the relation's own spelling then decides.
      const isJson =
        declared.content !== undefined &&
        inner.length > 0 &&
        !written.some((it) => it.name.startsWith(`${name}[`));
      if (!isJson) {
        written.push({ name: '', text: spell(parameter, texts), json: undefined });
        continue;
      }
      const json = written.find((it) => it.name === name)?.json ?? {};
      if (!written.some((it) => it.json === json)) written.push({ name, text: '', json });
      const items = texts.map((text) => jsonValue(text, shape));
      setAt(json, inner.map(jsonText), shape?.isList ? items : items[0]);
    }
    const query = written.map(({ name, text, json }) => (json ? `${escapeKey(name)}=${write(json)}` : text));
    return { ...this.#source, get: `${get.replace(/\?.*/s, '')}?${query.join('&')}`, batch: undefined };
  }
}

/**
 * A list below another thing often declares its `filter` as any object. What that holds is then read from the same
 * service's own list of those rows: from `/concerts` for `/venues/{id}/concerts`.
 */
function spelledOut(declaration: Declaration, path: string, { paths }: FederatedSchema): Declaration {
  const plain = paths
    .find('GET', path.replace(/\/[^/]+\/\{[^{}]+\}(?=\/[^/{}]+\/?$)/, ''))
    ?.declarations.find(({ endpoint }) => endpoint === declaration.endpoint);
  const shapes = [...declaration.parameterShapes].map(([name, shape]): [string, Shape] => {
    const isOpen = shape.schema.type === 'object' && shape.properties.size === 0;
    return [name, (isOpen ? plain?.parameterShapes.get(name) : undefined) ?? shape];
  });
  return { ...declaration, parameterShapes: new Map(shapes) };
}

/** The subjects of the keys in a path: `flight` for `/flights/{id}/bookings`. */
function parentsIn(path: string): string[] {
  return [...path.matchAll(/([^/{}]+)\/\{([^{}]+)\}/g)].flatMap(([, things = '', name = '']) => [
    subjectOf(things),
    subjectOf(name === 'id' ? things : name),
    subjectOf(`${subjectOf(things)}_${name}`),
  ]);
}

function parametersIn(get: string): Written[] {
  const [, query = ''] = get.split(/\?(.*)/s);
  return query
    .split('&')
    .filter(Boolean)
    .map((text) => {
      const [name = '', value = ''] = text.split(/=(.*)/s);
      return { name: unescape(name), text, json: value.startsWith('{"') ? read(value) : undefined };
    });
}

/** JSON with placeholders in it. Its strings stay percent-encoded, so that `write` can put them back as they are. */
function read(text: string): Fields | undefined {
  const quoted = text.replaceAll(
    /"(?:[^"\\]|\\.)*"|(\{key\d*\}|-?\d[\d.eE+-]*)/g,
    (match, unquoted?: string) => (unquoted === undefined ? match : `"${UNQUOTED}${unquoted}"`),
  );
  try {
    return JSON.parse(quoted) as Fields;
  } catch {
    return undefined;
  }
}

function write(json: Fields): string {
  return JSON.stringify(json).replaceAll(new RegExp(`"${UNQUOTED}([^"]*)"`, 'gu'), '$1');
}

function pathsIn(value: unknown, path: string[]): string[][] {
  if (!isFields(value)) return [path];
  return Object.entries(value).flatMap(([name, inner]) => pathsIn(inner, [...path, unescape(name)]));
}

function setAt(json: Fields, [name = '', ...rest]: string[], value: unknown): void {
  const held = own(json, name);
  const inner = isFields(held) ? held : {};
  if (rest.length > 0) setAt(inner, rest, value);
  Object.defineProperty(json, name, {
    value: rest.length > 0 ? inner : value,
    enumerable: true,
    configurable: true,
  });
}

/** Text that can neither end its JSON string nor be taken for a placeholder. */
function jsonText(text: string): string {
  return escapeKey(JSON.stringify(text).slice(1, -1));
}

function jsonValue(text: string, shape: Shape | undefined): string {
  return LITERAL.test(text) && !shape?.scalarTypes.includes('string') ? UNQUOTED + text : jsonText(text);
}

function spell({ path, declared, shape }: ListParameter, texts: readonly string[]): string {
  const name = escapeKey(inBrackets(path) + (path.length > 1 && shape?.isList ? '[]' : ''));
  const { style = 'form', explode = style === 'form' } = declared;
  const separator = { spaceDelimited: '%20', pipeDelimited: '%7C' }[style] ?? ',';
  return `${name}=${texts.map(escapeKey).join(explode || path.length > 1 ? `&${name}=` : separator)}`;
}
