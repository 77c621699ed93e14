import { unescape } from 'node:querystring';
import picomatch from 'picomatch';
import { dropParameters, escapeUnprintable, foldCase, readingsOf } from './paths.js';

export type PathTest = (path: string) => boolean;

function compileSegment(pattern: string): PathTest {
  if (pattern === '*') return () => true;
  if (!pattern.includes('*')) return (segment) => segment === pattern;
  // Only * is syntax here: brackets and the like are common in URLs.
  const literal = pattern.replaceAll(/\*+/g, '*').replaceAll(/[^\w*.\u0080-\uffff-]/g, '\\$&');
  const expression = picomatch.makeRe(literal, { dot: true, flags: 's', fastpaths: false, windows: false });
  return (segment) => expression.test(segment);
}

/** Matches segment by segment, as picomatch alone would skip empty segments and some dot files. */
function compileGlob(glob: string): PathTest {
  if (glob === '/**') return () => true;
  if (!glob.includes('*')) return (path) => path === glob;
  const patterns = glob.split('/');
  const tests = patterns.map((pattern) => (pattern === '**' ? undefined : compileSegment(pattern)));
  const start = glob.slice(0, glob.lastIndexOf('/', glob.indexOf('*')));
  // `/app/*` takes `/app` as well.
  const ends = patterns.at(-1) === '*' ? [tests.length, tests.length - 1] : [tests.length];
  const skipGlobstars = (place: number): number[] =>
    patterns[place] === '**' ? [place, ...skipGlobstars(place + 1)] : [place];

  return (path) => {
    if (!path.startsWith(start)) return false;
    // All places in the glob are followed at once, so several ** never backtrack.
    let places = [0];
    for (const segment of path.split('/')) {
      const next = places.flatMap((place) => {
        if (patterns[place] === '**') return skipGlobstars(place);
        return tests[place]?.(segment) ? skipGlobstars(place + 1) : [];
      });
      if (next.length === 0) return false;
      places = [...new Set(next)];
    }
    return places.some((place) => ends.includes(place));
  };
}

function anyOf(globs: readonly string[]): PathTest {
  const tests = [...new Set(globs)].map(compileGlob);
  return (path) => tests.some((test) => test(path));
}

/** A glob may be written `/my files/**` or `/my%20files/**`; clients send the second. */
function spellings(glob: string): string[] {
  const decoded = /%2[af]/i.test(glob) ? glob : unescape(glob);
  return [glob, decoded, escapeUnprintable(glob)];
}

/** For choices that guard nothing, such as what may be aggregated. */
export function matchAsWritten(globs: readonly string[]): PathTest {
  return anyOf(globs.flatMap(spellings));
}

/** For protection: true if any common reading of the path matches. */
export function matchAnyReading(globs: readonly string[]): PathTest {
  if (globs.includes('/**')) return () => true;
  const folded = globs.flatMap(spellings).map((glob) => foldCase(glob).replaceAll(/\/{2,}/g, '/'));
  const test = anyOf(folded.map((glob) => glob.replace(/(?<=.)\/$/, '')));
  return (path) => readingsOf(path).some(test);
}

/** For exemptions: true only if the path matches, in its own letter case, as written and as decoded. */
export function matchStrictly(globs: readonly string[]): PathTest {
  const test = matchAsWritten(globs);
  return (path) => {
    if (!test(path)) return false;
    if (!/[%;\\]/.test(path)) return true;
    const decoded = [dropParameters(unescape(path)), unescape(dropParameters(path))];
    return decoded.every((reading) => test(reading) && test(reading.replaceAll('\\', '/')));
  };
}
