import { matchAnyReading, type PathTest } from './globs.js';

/** Like `matchAnyReading`, for globs that may be copied from an OpenAPI document: `{id}` stands for one segment. */
export function matchTemplates(globs: readonly string[]): PathTest {
  if (globs.length === 0) return () => false;
  // A last `/*` would take the path above it as well, and `**` any depth. Three stars take exactly one segment.
  return matchAnyReading(globs.map((glob) => glob.replaceAll(/\{[^{}/]*\}/g, '***')));
}
