import { unescape } from 'node:querystring';

function decode(text: string): string {
  return unescape(text.replaceAll('+', ' '));
}

function nameOf(pair: string): string {
  return decode(pair.split('=', 1)[0] ?? '');
}

/** A parameter's value; repeats are joined with commas. */
export function queryValue(search: string, name: string): string | undefined {
  // Without an escape or a plus sign, a name can only stand there as it is.
  if (!search.includes(name) && !/[%+]/.test(search)) return undefined;
  const values = new URLSearchParams(search).getAll(name);
  return values.length > 0 ? values.join(',') : undefined;
}

/** The query without the named parameters. Every other byte stays as it was written. */
export function withoutParameters(search: string, names: readonly string[]): string {
  if (search === '') return search;
  const kept = search
    .slice(1)
    .split('&')
    .filter((pair) => !names.includes(nameOf(pair)));
  return kept.length > 0 ? `?${kept.join('&')}` : '';
}

/** Adds `fixed` to a query. Its parameters replace those of the same name, so a client can't override them. */
export function withParameters(search: string, fixed: string): string {
  if (fixed === '') return search;
  const rest = withoutParameters(search, fixed.slice(1).split('&').map(nameOf));
  return rest.length > 1 ? `${rest}&${fixed.slice(1)}` : fixed;
}
