import type { AggregationSettings } from '../../config/schema/aggregation.js';
import { matchAsWritten } from '../../routing/globs.js';
import type { Link } from './plan.js';

/** Compiles the config's `joins`, and gives those that apply to a path. */
export function compileLinks(joins: AggregationSettings['joins']): (path: string) => Link[] {
  const compiled = joins.map(({ includes, from, into, endpoint, get, batch }) => {
    const names = from.split('.');
    const source = { endpoint, get, batch: batch && { ...batch, separator: ',' } };
    const link: Link = { path: names.slice(0, -1), from: names.at(-1) ?? from, into, source };
    return { link, appliesTo: matchAsWritten(includes) };
  });
  return (path) => compiled.filter(({ appliesTo }) => appliesTo(path)).map(({ link }) => link);
}
