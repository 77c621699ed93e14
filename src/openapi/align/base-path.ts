import { fieldsOf, listOf, own } from '../fields.js';

/** The path of the first server, less what the service's URL already holds. No slash ends it. */
export function basePathOf(servers: unknown, urlPath = ''): string {
  const { url, variables } = fieldsOf(listOf(servers)[0]);
  if (typeof url !== 'string') return '';
  const address = url.trim().replaceAll(/\{([^{}]*)\}/g, (placeholder, name: string) => {
    const value = fieldsOf(own(fieldsOf(variables), name)).default;
    return typeof value === 'string' || typeof value === 'number' ? String(value) : placeholder;
  });
  // The host is cut off by hand: URL refuses one with a placeholder, and misreads one with no scheme.
  const path = address.replace(
    /^([^/]*\/\/[^/]*|[^/]*(:\d+|\.[a-z]{2,}|\})(?=\/|$)|localhost\b)|[?#].*/gi,
    '',
  );
  const segments = segmentsOf(path);
  const given = segmentsOf(urlPath);
  const overlap = segments.findLastIndex(
    (_, last) => segments.slice(0, last + 1).join('/') === given.slice(-last - 1).join('/'),
  );
  return segments
    .slice(overlap + 1)
    .map((segment) => `/${segment}`)
    .join('');
}

function segmentsOf(path: string): string[] {
  return path.split('/').filter((segment) => !/^\.{0,2}$/.test(segment));
}
