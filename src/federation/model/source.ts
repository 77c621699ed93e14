import { ExactNumber, type Json } from '../../json/value.js';
import { canonicalPath, escapeUnprintable } from '../../routing/paths.js';
import type { Shape } from './shapes.js';

/** Where a join gets the value for a key. */
export interface Source {
  readonly endpoint: string;
  /** A path, perhaps with a query, that holds `{key}`. */
  readonly get: string;
  readonly batch?: Batch;
  /** What the service declares of the value. */
  readonly shape?: Shape;
}

export interface Batch {
  /** Holds `{keys}`. */
  readonly get: string;
  /** What stands between two keys, as it is written in the URL. */
  readonly separator: string;
  /** The property by which a row is matched to its key. */
  readonly key: string;
  readonly max: number;
  /** The property that holds the rows when they come in an envelope. Default: its first array. */
  readonly rows?: string;
}

export interface JoinUrl {
  readonly path: string;
  readonly search: string;
}

/** A key as text, with all its digits, so that 7 and "7" are one key. Other values are no keys. */
export function keyText(value: Json | undefined): string | undefined {
  if (typeof value === 'string') return value;
  return typeof value === 'number' || value instanceof ExactNumber ? String(value) : undefined;
}

export function escapeKey(key: string): string {
  return encodeURIComponent(key.toWellFormed());
}

/** Puts escaped keys into a template. Gives nothing if the path would not be the one that is meant. */
export function joinUrlFor(template: string, escaped: string): JoinUrl | undefined {
  const url = escapeUnprintable(template).replaceAll(/\{keys?\}/g, escaped);
  const path = url.split('?', 1)[0] ?? '';
  try {
    return escaped !== '' && canonicalPath(path) === path
      ? { path, search: url.slice(path.length) }
      : undefined;
  } catch {
    return undefined;
  }
}
