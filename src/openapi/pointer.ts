import { isFields, own } from './fields.js';

export function childPointer(pointer: string, ...keys: (string | number)[]): string {
  let child = pointer;
  for (const key of keys) child += `/${escapeKey(String(key))}`;
  return child;
}

function escapeKey(key: string): string {
  return /[~/]/.test(key) ? key.replaceAll('~', '~0').replaceAll('/', '~1') : key;
}

/** A pointer as a URI fragment, fit for `$ref` and `operationRef`. */
export function fragmentOf(keys: string[]): string {
  return `#${childPointer('', ...keys.map((key) => encodeURIComponent(key).replaceAll('%2F', '/')))}`;
}

/** The keys that a fragment such as `#/paths/~1pets` names. */
export function keysOf(fragment: string): string[] {
  return percentDecoded(fragment)
    .split('/')
    .slice(1)
    .map((key) => (key.includes('~') ? key.replaceAll('~1', '/').replaceAll('~0', '~') : key));
}

/** Authors often leave a `%` unescaped; such text is taken as written. */
export function percentDecoded(text: string): string {
  if (!text.includes('%')) return text;
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function valueAt(root: unknown, keys: string[]): unknown {
  return keys.reduce<unknown>((value, key) => {
    if (Array.isArray(value)) return value[Number(key)];
    return isFields(value) ? own(value, key) : undefined;
  }, root);
}
