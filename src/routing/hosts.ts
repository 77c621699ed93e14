import { domainToASCII } from 'node:url';
import { isEveryHost } from '../config/values.js';

export interface Host {
  /** In lower case, without a last dot; an IPv6 address keeps its brackets. */
  name: string;
  port: string;
}

export type HostTest = (host: Host) => boolean;

export function splitHost(authority: string, defaultPort = ''): Host {
  const colon = authority.lastIndexOf(':');
  const hasPort = colon > authority.lastIndexOf(']');
  const name = (hasPort ? authority.slice(0, colon) : authority).toLowerCase();
  const port = hasPort ? authority.slice(colon + 1) : '';
  return {
    name: name.endsWith('.') ? name.slice(0, -1) : name,
    port: port ? String(Number(port)) : defaultPort,
  };
}

const SYNTAX: Record<string, string> = {
  '**': '.*',
  '*': '[^.]*',
  '?': '[^.]',
  '.': '\\.',
  '{': '(?:',
  ',': '|',
  '}': ')',
  '[!': '[^',
};

/** `*` stands for one label and `**` for any depth. The port counts only if the pattern has one. */
export function compileHost(pattern: string): HostTest {
  const { name, port } = splitHost(pattern);
  const source = name
    .split('.')
    .map((label) => (/[^\x21-\x7e]/.test(label) ? domainToASCII(label) : label))
    .join('.')
    .replaceAll(/\*\*|\[!|[*?.{,}]/g, (token) => SYNTAX[token] ?? token);
  const isIpv6 = name.includes(':');
  const expression = new RegExp(isEveryHost(name) || isIpv6 ? '' : `^${source}$`);
  return (host) =>
    (port === '' || port === host.port) && (isIpv6 ? host.name === name : expression.test(host.name));
}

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
