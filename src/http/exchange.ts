import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Context } from 'koa';
import type { Cancellation } from './cancellation.js';

/** Header names are in lower case. */
export type HeaderMap = Record<string, string | string[] | undefined>;

/** A caller whose credentials were verified. */
export interface User {
  readonly username: string;
  readonly scopes: readonly string[];
  /** The claims of the tokens, and those from userinfo that the config reads. Empty for a `basic_auth` user. */
  readonly claims: Readonly<Record<string, unknown>>;
  /** The access token; absent for a `basic_auth` user. */
  readonly token?: string;
}

export interface Identity {
  readonly user: User;
  /** What tells a service who calls: the name, the scopes and, where there is one, `authorization`. */
  readonly headers: Readonly<Record<string, string>>;
  /** The config lists this user by name, in `basic_auth`, `htpasswd_file` or `api_keys`. */
  readonly isListed?: boolean;
  /** Claims that the config reads, but that it did not read when this login was made. */
  readonly unknownClaims?: readonly string[];
  /** Claims that the provider was asked for, and did not give in full. */
  readonly unreadClaims?: readonly string[];
  /** The claims with the addresses that the provider has not verified, if there are any. Only `deny` reads these. */
  readonly unverifiedClaims?: User['claims'];
  /** The name of the user's provider in `auth.providers`. */
  readonly provider?: string;
  /** What vouches for the name of a user who is not listed. Absent: the user may have chosen it. */
  readonly namedBy?: 'username_claim' | 'application';
  /** The provider takes names that differ only in case for the same, as GitHub does. */
  readonly ignoresCase?: boolean;
  /** The session or personal token by which the caller got in. */
  readonly session?: { readonly id: string; readonly startedAt: number; readonly groups?: readonly string[] };
}

/** The far end of a request, as seen through the proxies that are trusted. */
export interface Client {
  readonly ip: string;
  /** The host and port that the client asked for. */
  readonly host: string;
  readonly protocol: 'http' | 'https';
  /** Whether the peer is in `trusted_proxies`. */
  readonly viaTrustedProxy: boolean;
  readonly forwardedFor: string;
  /** The path that a trusted proxy removed, or ''. */
  readonly prefix: string;
}

/** Who asks, and through which route. Every call that is made for them carries this on. */
export interface Caller {
  /** The request's ID. */
  readonly id: string;
  readonly client: Client;
  /** The host name and port by which the route was picked. */
  readonly host: { readonly name: string; readonly port: string };
  /** The client's own, as it sent them. */
  headers: IncomingHttpHeaders;
  readonly httpVersion: string;
  /** The route's `path` without a last slash: '' for the root. */
  readonly prefix: string;
  /** This route's entry in `Via`. */
  readonly via: string;
  /** Fires when the client goes away. */
  readonly cancellation: Cancellation;
  /** Applies the route's `request_headers` to the headers of a call. */
  readonly applyHeaderRules?: (headers: HeaderMap, user: User | undefined) => void;
  identity?: Identity;
  /** Whom the routes of the methods that it names in overrides took the caller for, by method. */
  overrideIdentities?: ReadonlyMap<string, Identity>;
  /** Set when a request under way is judged again after a reload. Credentials that have expired since then still count. */
  readonly earlier?: { readonly identity: Identity | undefined };
  /** Under forward auth, the request that the other proxy asks about, as fields of the log. */
  judged?: { judged_method: string; judged_host: string; judged_path: string };
  /**
   * The `Authorization` and `Cookie` headers that may go on to services. They start as the client's own;
   * the auth stage takes out what is meant for the gateway alone. An identity's header wins over them.
   */
  authorization?: string;
  cookie?: string;
  /** An `authorization` that no service gets, but that an endpoint's `jwt_checks` still judge. */
  withheldAuthorization?: string;
}

/** What is asked of a route. */
export interface ClientRequest {
  readonly method: string;
  /** What stands before `path` in the client's URL. */
  readonly prefix: string;
  /** With dot segments resolved and all else as written. It starts with a slash. */
  readonly path: string;
  /** The request names `prefix` itself, with no slash after it. */
  readonly isBare: boolean;
  /** The query as written, with its `?`, or ''. */
  readonly search: string;
  /** Still to be read from the client, or at hand. Absent when there is none. */
  readonly body?: IncomingMessage | Buffer;
}

/** The paths of the pages that a route's header links to. */
export type PageLinks = Readonly<Partial<Record<'front' | 'docs' | 'playground' | 'status', string>>>;

/** One HTTP request on its way through the stages before the faces. Below them, nothing sees `ctx`. */
export interface Exchange extends Caller, ClientRequest {
  readonly ctx: Context;
  readonly pages?: PageLinks;
  /** The socket's first bytes after the headers, when the request asks for a WebSocket. */
  readonly upgradeHead?: Buffer;
  /** A preflight that passed without credentials. Its response must lose its body, which may be a private page. */
  dropsBody?: boolean;
  /** Its client read too slowly while other requests needed the memory, and lost the rest of the response. */
  wasCutOff?: boolean;
}

/** False for a caller that the application names itself, who has no credentials to check. */
export function isExchange(caller: Caller): caller is Exchange {
  return 'ctx' in caller;
}
