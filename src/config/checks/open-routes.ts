import picomatch from 'picomatch';
import type { RouteSettings } from '../schema/route.js';
import { isEveryHost } from '../values.js';
import type { Problems } from './draft.js';

function prefixOf({ path }: RouteSettings): string {
  return path.replace(/\/*$/, '/');
}

function hostsOverlap(a: string, b: string): boolean {
  if (isEveryHost(a) || isEveryHost(b)) return true;
  const [portA, portB] = [a, b].map((host) => /:\d+$/.exec(host)?.[0]);
  if (portA && portB && portA !== portB) return false;
  // With its labels as segments, a host pattern is an ordinary glob, in which ** needs at least one label.
  const asPath = (host: string): string =>
    host
      .toLowerCase()
      .replace(/\.?(:\d+)?$/, '')
      .replaceAll('.', '/')
      .replaceAll('**', '*/**');
  return picomatch.isMatch(asPath(a), asPath(b)) || picomatch.isMatch(asPath(b), asPath(a));
}

function methodsOverlap({ methods: a }: RouteSettings, { methods: b }: RouteSettings): boolean {
  return a.length === 0 || b.length === 0 || a.some((method) => b.includes(method));
}

/** Follows the route table: a route that names the host wins, and then the longer path. */
function outranks(later: RouteSettings, earlier: RouteSettings): boolean {
  const isLonger = prefixOf(later).length > prefixOf(earlier).length;
  return later.hosts.some((ours) =>
    earlier.hosts.some(
      (theirs) =>
        hostsOverlap(ours, theirs) &&
        (isEveryHost(ours) === isEveryHost(theirs) ? isLonger : isEveryHost(theirs)),
    ),
  );
}

function startsAlike(a: string, b: string): boolean {
  return a.startsWith(b) || b.startsWith(a);
}

/** Whether the route demands credentials for anything below `prefix`. */
function protectsBelow(route: RouteSettings, prefix: string): boolean {
  if (!route.auth || !startsAlike(prefix, prefixOf(route))) return false;
  const { includes, excludes, rules } = route.auth;
  const inner = prefix.slice(prefixOf(route).length - 1) || '/';
  const reaches = (glob: string): boolean =>
    glob.includes('*') ? startsAlike(glob.slice(0, glob.indexOf('*')), inner) : `${glob}/`.startsWith(inner);
  const isExcluded = excludes.some((glob) => glob.endsWith('/**') && inner.startsWith(glob.slice(0, -2)));
  return rules.some((rule) => rule.includes.some(reaches)) || (!isExcluded && includes.some(reaches));
}

/** People expect the first route that fits to apply, as it does in aggregadantur, but a later one can outrank it. */
export function* warnOfOpenRoutes(routes: readonly RouteSettings[]): Problems {
  for (const [index, route] of routes.entries()) {
    if (route.auth) continue;
    const bypassed = routes
      .slice(0, index)
      .find(
        (earlier) =>
          protectsBelow(earlier, prefixOf(route)) &&
          methodsOverlap(route, earlier) &&
          outranks(route, earlier),
      );
    if (!bypassed) continue;
    yield {
      path: ['routes', index],
      message: `has no auth, and takes requests from the protected route "${bypassed.name}" above it, since a named host or a longer path wins; give it auth, or move it above that route if it is meant to be open`,
    };
  }
}
