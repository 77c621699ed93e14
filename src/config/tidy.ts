import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { isPem } from './keys.js';
import { counterpartOf } from './oauth2-proxy.js';
import type { KeyPath, Problem } from './problems.js';
import { folderOfStore } from './store-location.js';

interface Walk {
  folder: string;
  problems: Problem[];
  /** Warnings of keys that have no value, and are left out. */
  blanks: Problem[];
}

const TRUE = /^(true|yes|on|y|1)$/i;
const FALSE = /^(false|no|off|n|0)$/i;

/**
 * Turns a config as people write it into the clean shape of `schema`: `yes` into true, a lone value into
 * a list, a relative path into a whole one. Whatever can't take that shape is reported and left out,
 * so that later checks can trust the type of every value that they find.
 */
export function tidy(schema: z.core.$ZodType, value: unknown, path: KeyPath, walk: Walk): unknown {
  if (value === null || value === undefined) return undefined;
  if (schema instanceof z.ZodPipe) return tidy(schema.in, value, path, walk);
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault) {
    // aggregadantur reads an empty string as an absent key.
    return value === '' ? undefined : tidy(schema.unwrap(), value, path, walk);
  }
  if (schema instanceof z.ZodUnion) return tidy(pickOption(schema, value), value, path, walk);
  if (schema instanceof z.ZodArray) return tidyList(schema, value, path, walk);
  if (schema instanceof z.ZodObject || schema instanceof z.ZodRecord)
    return tidyMapping(schema, value, path, walk);
  if (schema instanceof z.ZodCustom) return value;
  if (typeof value === 'object' || typeof value === 'function') {
    // YAML reads an unquoted {caller.username} as a block with one empty key.
    const isBraced = !Array.isArray(value) && Object.values(value).includes(null);
    const hint = isBraced ? '; put quotes around text that starts with {' : '';
    return refuse(`must be a single value${hint}`, path, walk);
  }
  return tidyScalar(schema, value as string | number | boolean, path, walk);
}

function refuse(message: string, path: KeyPath, walk: Walk): undefined {
  walk.problems.push({ path, message });
  return undefined;
}

function pickOption(schema: z.ZodUnion, value: unknown): z.core.$ZodType {
  const kinds: Record<string, string> = {
    function: 'custom',
    object: Array.isArray(value) ? 'array' : 'object',
  };
  const kind = kinds[typeof value] ?? typeof value;
  return schema.options.find((option) => option._zod.def.type === kind) ?? schema.options[0] ?? z.never();
}

function tidyList(schema: z.ZodArray, value: unknown, path: KeyPath, walk: Walk): unknown[] {
  const items: unknown[] = Array.isArray(value) ? value : [value];
  return items.map((item, index) =>
    item === null || item === undefined
      ? refuse('is an empty list item; fill it in or remove it', [...path, index], walk)
      : tidy(schema.element, item, [...path, index], walk),
  );
}

function tidyMapping(schema: z.ZodObject | z.ZodRecord, value: unknown, path: KeyPath, walk: Walk): unknown {
  if (typeof value !== 'object' || Array.isArray(value)) {
    if (!z.globalRegistry.get(schema)?.isSwitch) return refuse('must be a block of keys', path, walk);
    const word = typeof value === 'string' ? value.trim() : JSON.stringify(value);
    if (TRUE.test(word)) return {};
    return FALSE.test(word) ? undefined : refuse('must be true, false or a block of keys', path, walk);
  }
  const shape: z.core.$ZodShape = schema instanceof z.ZodObject ? schema.shape : {};
  const entries: [string, unknown][] = [];
  for (const [key, child] of Object.entries(value as object)) {
    if (path.length === 0 && key.startsWith('x-')) continue;
    const known = Object.hasOwn(shape, key) ? shape[key] : undefined;
    const childSchema = schema instanceof z.ZodRecord ? schema.valueType : known;
    if (childSchema) {
      const isBlank = child === null || child === '';
      const at = [...path, key];
      const tidied = (isBlank ? tidyBlank : tidy)(childSchema, child, at, walk);
      const isLost = child === null && tidied === undefined;
      if (
        (isLost && (schema instanceof z.ZodRecord || isRestriction(at))) ||
        (key === 'rules' && Array.isArray(child) && child.length === 0)
      )
        walk.blanks.push({ path: at, message: 'is empty, and so has no effect; fill it in or remove it' });
      entries.push([key, tidied]);
    } else {
      refuse(unknownKey(key, Object.keys(shape)), [...path, key], walk);
    }
  }
  return Object.fromEntries(entries.filter(([, child]) => child !== undefined));
}

const RESTRICTION =
  /^routes\.(?:hosts|methods|rate_limit|auth\.(?:scopes|rules(?:\.\w+)?)|aggregate_endpoints\.(?:scopes|jwt_checks|hide))$/;

/** Whether a route takes more, or a rule applies to more, once this key has lost its lines. */
function isRestriction(path: KeyPath): boolean {
  return RESTRICTION.test(path.filter((key) => typeof key === 'string').join('.'));
}

/** A key without a value counts as absent, except where its absence would let more through. */
function tidyBlank(schema: z.core.$ZodType, value: unknown, path: KeyPath, walk: Walk): unknown {
  const [, , block, ...inner] = path;
  if (block === 'auth' && (inner.length === 0 || inner.at(-1) === 'allow' || inner.at(-1) === 'deny'))
    return tidy(schema, {}, path, walk);
  const isPublishing = block === 'aggregation' && ['contract', 'private_fields'].includes(String(inner[0]));
  if (isPublishing || (block === 'auth' && ['allow', 'deny', 'networks'].some((key) => inner.includes(key))))
    return refuse('is empty; fill it in or remove it', path, walk);
  if (path.at(-1) === 'credentials' && block !== 'cors' && schema instanceof z.ZodOptional)
    return tidy(schema, {}, path, walk);
  // A header rule without a value removes the header.
  const isHeaderRule = ['request_headers', 'response_headers'].includes(String(path.at(-2)));
  return tidy(schema, isHeaderRule ? '' : value, path, walk);
}

function unknownKey(key: string, known: string[]): string {
  const typed = key.toLowerCase();
  const nearest = closest(typed, known);
  const counterpart = distance(typed, nearest) > 1 && counterpartOf(key);
  if (counterpart) return `unknown key here, though oauth2-proxy has it; ${counterpart}`;
  const hint = `unknown key; the nearest known one is "${nearest}"`;
  return distance(typed, nearest) <= 3 ? hint : `${hint} (known here: ${known.join(', ')})`;
}

function tidyScalar(
  schema: z.core.$ZodType,
  value: string | number | boolean,
  path: KeyPath,
  walk: Walk,
): unknown {
  const trimmed = String(value).trim();
  if (schema instanceof z.ZodBoolean) {
    if (TRUE.test(trimmed) || FALSE.test(trimmed)) return TRUE.test(trimmed);
    return refuse('must be true or false', path, walk);
  }
  if (schema instanceof z.ZodNumber) {
    return /^-?\d+(\.\d+)?$/.test(trimmed) ? Number(trimmed) : refuse('must be a number', path, walk);
  }
  if (schema instanceof z.ZodEnum) {
    const choice = schema.options.find((option) => String(option).toLowerCase() === trimmed.toLowerCase());
    const expected = schema.description ?? `one of ${schema.options.join(', ')}`;
    return choice ?? refuse(`must be ${expected}`, path, walk);
  }
  const format = z.globalRegistry.get(schema)?.format;
  if (format === 'password') return String(value);
  const store = format === 'store' && folderOfStore(trimmed);
  if (store) return `file:${resolve(walk.folder, store)}`;
  const file = resolve(walk.folder, trimmed);
  const isFile = format === 'file' ? !isPem(trimmed) : format === 'file-or-url' && existsSync(file);
  return isFile ? file : trimmed;
}
