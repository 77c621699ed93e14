import { compileHost, splitHost, type Host } from './hosts.js';

function splitOrigin(origin: string): { scheme: string; host: Host } | undefined {
  const [, scheme, authority] = /^(https?):\/\/([^/@\s,]+)\/?$/.exec(origin.toLowerCase()) ?? [];
  return scheme && authority
    ? { scheme, host: splitHost(authority, scheme === 'https' ? '443' : '80') }
    : undefined;
}

/** Tests an `Origin` header against `cors.origins`. Scheme and port must be the same. */
export function compileOrigins(patterns: readonly string[]): (origin: string) => boolean {
  if (patterns.includes('*')) return () => true;
  const allowed = patterns
    .flatMap((pattern) => splitOrigin(pattern) ?? [])
    .map(({ scheme, host }) => ({ scheme, test: compileHost(`${host.name}:${host.port}`) }));
  return (origin) => {
    const given = splitOrigin(origin);
    return (
      given !== undefined && allowed.some(({ scheme, test }) => scheme === given.scheme && test(given.host))
    );
  };
}
