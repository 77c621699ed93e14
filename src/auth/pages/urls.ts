import type { Exchange } from '../../http/exchange.js';
import { OWN_PATH } from '../../http/own-routes.js';
import { escapeUnprintable } from '../../routing/paths.js';

const MAX_NEXT_LENGTH = 8192;

/** The route's root as the client knows it, without a last slash. */
export function rootOf({ client, prefix }: Exchange): string {
  return client.prefix + prefix;
}

export function ownPageUrl(exchange: Exchange, page: string): string {
  return rootOf(exchange) + OWN_PATH + page;
}

/** `url` if it stays on this origin however a browser reads it, else the route's root. */
export function localUrl(exchange: Exchange, url: string | null | undefined): string {
  if (!url || url.length > MAX_NEXT_LENGTH || !/^\/(?![/\\])\P{Cc}*$/u.test(url))
    return `${rootOf(exchange)}/`;
  return escapeUnprintable(url);
}

/** Where to go after signing in, for a request that was stopped on its way. */
export function requestedUrl(exchange: Exchange): string {
  return localUrl(exchange, rootOf(exchange) + exchange.path + exchange.search);
}

/** The same, for a request to one of the sign-in pages. */
export function nextUrl(exchange: Exchange): string {
  return localUrl(exchange, new URLSearchParams(exchange.search).get('next'));
}

/** 303, so that the browser follows with a GET and leaves the password behind. */
export function seeOther({ ctx }: Exchange, location: string): void {
  ctx.status = 303;
  ctx.set({ Location: location, 'Cache-Control': 'no-store' });
}
