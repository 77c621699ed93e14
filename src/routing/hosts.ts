import { domainToASCII } from 'node:url';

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

export function isEveryHost(pattern: string): boolean {
  return pattern === '*' || pattern === '**';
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
