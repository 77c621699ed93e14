import type { HeaderMap } from '../../http/exchange.js';

type Field = HeaderMap[string];

/** The directives of a `Cache-Control` header, by their names in lower case. One without a value has ''. */
export type Directives = ReadonlyMap<string, string>;

const NO_DIRECTIVES: Directives = new Map();
const DIRECTIVE = /([^\s,;="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^,;]*)))?/g;

/** Of a directive that is repeated, the first counts. */
export function parseDirectives(field: Field): Directives {
  if (field === undefined) return NO_DIRECTIVES;
  const directives = new Map<string, string>();
  for (const [, written = '', quoted, plain] of String(field).matchAll(DIRECTIVE)) {
    const name = written.toLowerCase();
    if (!directives.has(name)) directives.set(name, quoted ?? plain?.trimEnd() ?? '');
  }
  return directives;
}

/** Whole seconds as milliseconds. Anything else counts as 0, and too many as 2^31 (RFC 9111, 1.2.2). */
export function parseSeconds(text: string | undefined): number {
  return text !== undefined && /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : 0;
}

/** The members of a comma-separated header, in lower case. */
export function parseList(field: Field): string[] {
  return (
    String(field ?? '')
      .toLowerCase()
      .match(/[^\s,]+/g) ?? []
  );
}

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const DATE_FORMATS = [
  /^[a-z]{3}, (?<day>\d\d) (?<month>[a-z]{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) gmt$/,
  /^[a-z]{6,9}, (?<day>\d\d)-(?<month>[a-z]{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) gmt$/,
  /^[a-z]{3} (?<month>[a-z]{3}) (?<day>[ \d]\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
];

/** One of the three formats of RFC 9110, 5.6.7. `Date.parse` would also take `0`, which means "expired", for a date. */
export function parseDate(field: Field): number | undefined {
  if (typeof field !== 'string') return undefined;
  const text = field.trim().toLowerCase();
  for (const format of DATE_FORMATS) {
    const { day, month = '', year = '', time = '' } = format.exec(text)?.groups ?? {};
    if (!MONTHS.includes(month)) continue;
    const [hours, minutes, seconds] = time.split(':').map(Number);
    return Date.UTC(fullYear(year), MONTHS.indexOf(month), Number(day), hours, minutes, seconds);
  }
  return undefined;
}

/** Two digits stand for the latest such year that is at most 50 years ahead. */
function fullYear(digits: string): number {
  if (digits.length === 4) return Number(digits);
  const latest = new Date().getUTCFullYear() + 50;
  return latest - ((latest - Number(digits)) % 100);
}

/** Whether a list of entity tags holds this one, weak or strong. */
export function listsTag(list: Field, tag: Field): boolean {
  if (tag === undefined) return false;
  const tags: string[] = String(list).match(/"[^"]*"|(?!W\/")[^\s,"/][^\s,"]*/g) ?? [];
  return tags.includes(String(tag).replace(/^W\//, ''));
}
