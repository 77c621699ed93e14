import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';

/** Sets headers that are given in either form that `writeHead` takes: an object, or names and values in turn. */
export function setHeaders(
  response: ServerResponse,
  headers: OutgoingHttpHeaders | OutgoingHttpHeader[] = {},
): void {
  if (!Array.isArray(headers)) {
    for (const name of Object.keys(headers)) {
      const value = headers[name];
      if (value !== undefined) response.setHeader(name, value);
    }
    return;
  }
  const names = headers.filter((_item, index) => index % 2 === 0).map(String);
  for (const name of names) response.removeHeader(name);
  for (const [index, name] of names.entries())
    response.appendHeader(name, [headers[2 * index + 1] ?? ''].flat().map(String));
}
