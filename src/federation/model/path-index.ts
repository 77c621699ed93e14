import { unescape } from 'node:querystring';
import { readingsOf } from '../../routing/paths.js';
import type { FederatedOperation } from './operations.js';

/** Each segment as the fixed texts around its parameters: `{name}.json` is `['', '.json']`. */
type Template = string[][];

interface Entry {
  operation: FederatedOperation;
  template: Template;
  /** The template as `readingsOf` would spell it. */
  folded: Template;
}

/** Finds the operation that a request names. */
export class PathIndex {
  private readonly byMethod = new Map<string, Entry[]>();

  constructor(operations: Iterable<FederatedOperation>) {
    for (const operation of operations) {
      const { method, path } = operation;
      const entries = this.byMethod.get(method) ?? [];
      entries.push({ operation, template: parse(path), folded: parse(readingsOf(path).at(-1) ?? path) });
      this.byMethod.set(method, entries);
    }
    for (const entries of this.byMethod.values()) {
      entries.sort((one, other) => rankOf(one.template).localeCompare(rankOf(other.template)));
    }
  }

  find(method: string, path: string): FederatedOperation | undefined {
    const segments = segmentsOf(path);
    return this.byMethod.get(method)?.find(({ template }) => fits(template, segments))?.operation;
  }

  /** Whether some server would take the path for a declared one: in other case, with a last slash, and so on. */
  resembles(method: string, path: string): boolean {
    const readings = readingsOf(path).map(segmentsOf);
    const entries = this.byMethod.get(method) ?? [];
    return entries.some(({ folded }) => readings.some((segments) => fits(folded, segments)));
  }
}

function segmentsOf(path: string): string[] {
  return path.split('/').map((segment) => (segment.includes('%') ? unescape(segment) : segment));
}

function parse(path: string): Template {
  return segmentsOf(path).map((segment) => segment.split(/\{[^{}]+\}/));
}

/** From the left, a fixed segment comes before a partly fixed one, and that before a parameter. */
function rankOf(template: Template): string {
  return template.map((texts) => (texts.length === 1 ? 'a' : texts.some(Boolean) ? 'b' : 'c')).join('');
}

function fits(template: Template, segments: string[]): boolean {
  return (
    template.length === segments.length &&
    template.every((texts, at) => fitsSegment(texts, segments[at] ?? ''))
  );
}

// No regular expression: several parameters in one segment would make it backtrack.
function fitsSegment(texts: string[], segment: string): boolean {
  const first = texts[0] ?? '';
  if (texts.length === 1) return segment === first;
  if (!segment.startsWith(first)) return false;
  let end = first.length;
  for (const text of texts.slice(1, -1)) {
    const found = segment.indexOf(text, end + 1);
    if (found === -1) return false;
    end = found + text.length;
  }
  const last = texts.at(-1) ?? '';
  return segment.endsWith(last) && segment.length - last.length > end;
}
