import { fold, nounOf, wordsOf } from '../openapi/words.js';
import { fixedSegments, type Address } from './address.js';
import { filtersOf, queryFor } from './filters.js';
import { needsMore, rowsOfRead, rowsPropertyOf, type FederatedOperation } from './operations.js';
import { propertyNamed } from './shapes.js';
import { barePath, parameterNames } from './templates.js';

/** A list with a filter for its rows' own id, such as `/customers?id=`. It stands in for an address where a thing has none. */
export function lookupAt(operation: FederatedOperation, prefix: string): Address | undefined {
  const { path, declarations } = operation;
  const [declaration, ...others] = declarations;
  const rows = barePath(path).endsWith('}') ? undefined : rowsOfRead(operation);
  const [noun, ...above] = fixedSegments(barePath(path).slice(prefix.length) || prefix)
    .map((it) => nounOf(wordsOf(it)))
    .toReversed();
  if (!declaration || others.length > 0 || !rows || noun === undefined) return undefined;

  const key = propertyNamed(rows, 'id', `${noun}id`);
  const keyShape = rows.properties.get(key ?? '');
  const given = parameterNames(path);
  const filter = filtersOf(declaration).find(
    ({ name, parameter }) =>
      ['id', `${noun}id`].includes(fold(name).replace(/s$/, '')) &&
      !needsMore(declaration, parameter, ...given),
  );
  const query = filter && keyShape?.isScalar && !keyShape.isList ? queryFor(filter, keyShape) : undefined;
  if (query === undefined) return undefined;
  return {
    operation,
    noun,
    above,
    query,
    key,
    keyShape,
    parameter: 'id',
    by: 'id',
    shape: { ...rows, isList: false, schema: rows.schema.items ?? {} },
    envelopes: [rowsPropertyOf(operation)],
    parents: given.length,
    isPlain: false,
  };
}
