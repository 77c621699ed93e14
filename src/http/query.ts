import { unescape } from 'node:querystring';

function decode(text: string): string {
  return text.includes('%') || text.includes('+') ? unescape(text.replaceAll('+', ' ')) : text;
}

function nameOf(pair: string): string {
  const equals = pair.indexOf('=');
  return decode(equals === -1 ? pair : pair.slice(0, equals));
}

/** Without an escape or a plus sign in a parameter's name, a name can only stand in the query as it is. */
function mayHave(search: string, name: string): boolean {
  return search.includes(name) || /[?&][^=&?%+]*[%+]/.test(search);
}

/** A parameter's value; repeats are joined with commas. */
export function queryValue(search: string, name: string): string | undefined {
  if (search === '' || !mayHave(search, name)) return undefined;
  let found: string | undefined;
  for (const pair of search.slice(1).split('&')) {
    if (pair === '' || nameOf(pair) !== name) continue;
    const equals = pair.indexOf('=');
    const value = equals === -1 ? '' : decode(pair.slice(equals + 1));
    found = found === undefined ? value : `${found},${value}`;
  }
  return found;
}

/** The query without the named parameters. Every other byte stays as it was written. */
export function withoutParameters(search: string, names: readonly string[]): string {
  if (search === '' || !names.some((name) => mayHave(search, name))) return search;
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
