import { fieldsOf, firstWins, isExtension, listOf, mapValues, own } from '../fields.js';
import { childPointer, keysOf, valueAt } from '../pointer.js';
import { resolve } from '../resolve.js';
import { methods, type Fields, type PathItem, type Warn } from '../types.js';

/** `{name}` or `{name:pattern}`, where the pattern may have braces of its own, as in `[0-9]{4}`. */
const placeholder = /\{([^{}:]+)(?::((?:[^{}]|\{[^{}]*\})*))?\}/g;
/** Starlette's `{name:path}`, and the regular expressions that mean the same in other routers. */
const anySegments = /^\s*(path|\.[*+])\s*$/;

/**
 * Some generators write a router's own syntax into the path, as in `/r/{id:[0-9]+}`, while the parameter is
 * named `id`. This leaves the bare name, and marks a parameter that takes slashes with `x-multi-segment`.
 */
export function withPlainTemplates(paths: Fields, document: Fields, warn: Warn): Record<string, PathItem> {
  const lookup = (ref: string): Fields => fieldsOf(valueAt(document, keysOf(ref)));
  const plain = new Map<string, Fields>();
  for (const [written, value] of Object.entries(paths)) {
    const place = childPointer('#/paths', written);
    if (isExtension(written)) plain.set(written, value as Fields);
    else if (!written.startsWith('/')) warn(`${place} is left out: a path must start with "/"`);
    else {
      const { path, item } = withoutPatterns(written, fieldsOf(value), lookup);
      const earlier = plain.get(path);
      for (const method of methods.filter((it) => earlier?.[it] && item[it])) {
        warn(`${childPointer(place, method)} is left out: it repeats ${path}`);
      }
      plain.set(path, earlier ? firstWins([earlier, item].map(withInheritedInOperations)) : item);
    }
  }
  return Object.fromEntries(plain);
}

function withoutPatterns(
  written: string,
  item: Fields,
  lookup: (ref: string) => Fields,
): { path: string; item: Fields } {
  const declared = [item, ...methods.map((method) => fieldsOf(item[method]))]
    .flatMap(({ parameters }) => listOf(parameters))
    .map((parameter) => resolve(fieldsOf(parameter), lookup)?.name);
  const multiSegment: string[] = [];
  const path = written.replaceAll(placeholder, (whole, name: string, pattern?: string) => {
    // A colon may also be part of the name.
    if (pattern === undefined || declared.includes(whole.slice(1, -1))) return whole;
    if (anySegments.test(pattern)) multiSegment.push(name.trim());
    return `{${name.trim()}}`;
  });
  if (multiSegment.length === 0) return { path, item };
  const marked = mapValues(withInheritedInOperations(item), (operation, field) => {
    if (!methods.some((method) => method === field)) return operation;
    const parameters = listOf(fieldsOf(operation).parameters);
    const resolved = parameters.map((parameter) => resolve(fieldsOf(parameter), lookup));
    // Of two declarations of one parameter, the later one counts.
    const added = multiSegment.map((name) => ({
      ...(resolved.findLast((it) => it?.in === 'path' && it.name === name) ?? {
        name,
        in: 'path',
        required: true,
        schema: { type: 'string' },
      }),
      'x-multi-segment': true,
    }));
    return { ...fieldsOf(operation), parameters: [...parameters, ...added] };
  });
  return { path, item: marked };
}

/** Moves a path's parameters and servers into its operations, so that these can stand beside another path's. */
function withInheritedInOperations({ parameters, servers, ...item }: Fields): Fields {
  return mapValues(item, (value, field) => {
    if (!methods.some((method) => method === field)) return value;
    const operation = fieldsOf(value);
    return {
      ...operation,
      servers: own(operation, 'servers') ?? servers,
      parameters: [...listOf(parameters), ...listOf(operation.parameters)],
    };
  });
}
