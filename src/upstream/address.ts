import { unescape } from 'node:querystring';

/** What a service's URL says. */
export interface ServiceAddress {
  readonly origin: string;
  /** Goes in front of every path. It has no last slash. */
  readonly basePath: string;
  /** The URL's own path, for a call that names none. */
  readonly ownPath: string;
  readonly search: string;
  readonly authorization?: string;
}

export function basicAuthorization({ username, password }: URL): string | undefined {
  if (username === '' && password === '') return undefined;
  return `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString('base64')}`;
}

export function parseServiceUrl(text: string): ServiceAddress {
  const url = new URL(text);
  return {
    origin: url.origin,
    basePath: url.pathname.replace(/\/+$/, ''),
    ownPath: url.pathname,
    search: url.search,
    authorization: basicAuthorization(url),
  };
}
