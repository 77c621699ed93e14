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

/** `/a/b/` gives `/`, `/a/` and `/a/b/`. */
function prefixesAbove(route: RouteSettings): string[] {
  const prefix = prefixOf(route);
  return [...prefix.matchAll(/\//g)].map(({ index }) => prefix.slice(0, index + 1));
}

/** A plain host's name, or `*` for a pattern. */
function nameOf(host: string): string {
  return /^[\w-]+(\.[\w-]+)*\.?(:\d+)?$/.test(host) ? host.toLowerCase().replace(/\.?(:\d+)?$/, '') : '*';
}

/** A protected route is indexed under these keys, so that an open route is compared with only a few. */
function keysOf(route: RouteSettings): string[] {
  const own = ['(any)', ...route.hosts.map(nameOf)].map((name) => `${name} ${prefixOf(route)}`);
  const above = route.hosts.some(isEveryHost) ? prefixesAbove(route) : [];
  return [...own, ...above.map((prefix) => `(below) ${prefix}`)];
}

/** The keys of all the routes that this one may outrank. */
function keysOutrankedBy(route: RouteSettings): string[] {
  const named = route.hosts.filter((host) => !isEveryHost(host)).map(nameOf);
  const names = ['*', ...named.map((name) => (name === '*' ? '(any)' : name))];
  const keys = prefixesAbove(route).flatMap((prefix) => names.map((name) => `${name} ${prefix}`));
  return named.length > 0 ? [...keys, `(below) ${prefixOf(route)}`] : keys;
}

/** People expect the first route that fits to apply, as it does in aggregadantur, but a later one can outrank it. */
export function* warnOfOpenRoutes(routes: readonly RouteSettings[]): Problems {
  const protectedByKey = new Map<string, number[]>();
  for (const [index, route] of routes.entries()) {
    if (route.auth) {
      for (const key of keysOf(route))
        if (!protectedByKey.get(key)?.push(index)) protectedByKey.set(key, [index]);
      continue;
    }
    const isBypassed = (at: number): boolean => {
      const earlier = routes[at] as RouteSettings;
      return (
        protectsBelow(earlier, prefixOf(route)) && methodsOverlap(route, earlier) && outranks(route, earlier)
      );
    };
    const firsts = keysOutrankedBy(route).flatMap((key) => protectedByKey.get(key)?.find(isBypassed) ?? []);
    const bypassed = routes[Math.min(...firsts)];
    if (!bypassed) continue;
    yield {
      path: ['routes', index],
      message: `has no auth, and takes requests from the protected route "${bypassed.name}" above it, since a named host or a longer path wins; give it auth, or move it above that route if it is meant to be open`,
    };
  }
}
