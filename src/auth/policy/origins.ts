import { isIP } from 'node:net';
import type { RouteSettings } from '../../config/schema/route.js';
import { isEveryHost, isEveryOrigin } from '../../config/values.js';
import type { Exchange } from '../../http/exchange.js';
import { HttpProblem } from '../../http/problem.js';
import type { Log } from '../../observe/log.js';
import { compileOrigins, splitHost } from '../../routing/hosts.js';

const ORIGIN = /^https?:\/\/(?:[\w.~-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i;
const MAX_LOGGED_LENGTH = 200;

/** An address, or a name such as `localhost` or `gateway`, by which a load balancer calls the gateway. */
function isInternal(name: string): boolean {
  return !name.includes('.') || isIP(name) !== 0 || /\.(?:internal|local|svc)$/.test(name);
}

const LOOPBACK = /^(?:::1$|(?:::ffff:)?127\.)/;

/** Knows the gateway's own origin, and tells requests that another site's page made a browser send. */
export class Origins {
  readonly #route: string;
  readonly #log: Log;
  readonly #publicUrl: URL | undefined;
  readonly #namesHosts: boolean;
  readonly #isListed: (origin: string) => boolean;
  readonly #isCorsOrigin: (origin: string) => boolean;

  constructor({ name, hosts, cors }: RouteSettings, publicUrl: string | undefined, log: Log) {
    this.#route = name;
    this.#log = log;
    this.#publicUrl = publicUrl === undefined ? undefined : new URL(publicUrl);
    this.#namesHosts = !hosts.some(isEveryHost);
    this.#isCorsOrigin = compileOrigins(cors?.origins ?? []);
    // `*` in `cors.origins` is left out, so that it never lets another site use the session cookie.
    this.#isListed = compileOrigins(cors?.origins.filter((origin) => !isEveryOrigin(origin)) ?? []);
  }

  /** The gateway's origin as the client knows it. `public_url` stands in where a load balancer has changed `Host`. */
  own(exchange: Exchange): string {
    const { ctx, client, method } = exchange;
    const asked = `${client.protocol}://${client.host}`;
    if (!this.#publicUrl) return asked;
    const { origin: publicOrigin, hostname } = this.#publicUrl;
    const { origin = '' } = ctx.req.headers;
    // A browser's POST has an `Origin` header, which names the address that the user sees.
    if (method === 'POST' && ORIGIN.test(origin) && !this.#isForeign(exchange)) return origin;
    const { name } = splitHost(client.host);
    if (name === hostname || splitHost(ctx.get('x-forwarded-host')).name === hostname) return publicOrigin;
    return isInternal(name) && !(this.#namesHosts && name.includes('.')) ? publicOrigin : asked;
  }

  refuseForeignPost(exchange: Exchange): void {
    if (this.#isForeign(exchange)) this.#refuse(exchange, 'This form was sent from another site.');
  }

  /** Browsers send cookies with any page's WebSocket, and let that page read it. */
  refuseForeignSocket(exchange: Exchange): void {
    const { headers } = exchange.ctx.req;
    // Under forward auth the upgrade headers are gone, so only `Sec-WebSocket-Key` shows that this is a WebSocket.
    if (!exchange.upgradeHead && headers['sec-websocket-key'] === undefined) return;
    if (this.#isForeign(exchange) && !this.#isListed(headers.origin ?? '')) {
      this.#refuse(exchange, 'A page of another origin may not use the login for a WebSocket.');
    }
  }

  /** `cors` may let any page post JSON, but only a page that it names may write with the user's cookie. */
  refuseForeignWrite(exchange: Exchange): void {
    const { cookie, origin = '' } = exchange.ctx.req.headers;
    if (cookie !== undefined && this.#isForeign(exchange) && !this.#isListed(origin))
      this.#refuse(exchange, 'A page of another origin may not use the login for a write.');
  }

  /**
   * Refuses any page of an origin that `cors` lacks. A page can also pass for the gateway's own by pointing its name at
   * the gateway's address (DNS rebinding), so from a browser or over loopback the host must be a known one.
   */
  refuseForeignPage(exchange: Exchange): void {
    const { ctx, client } = exchange;
    const { origin } = ctx.req.headers;
    const { name } = splitHost(client.host);
    const isKnown =
      this.#namesHosts ||
      name === this.#publicUrl?.hostname ||
      isInternal(name) ||
      name.endsWith('.localhost');
    const isLocal = !client.viaTrustedProxy && LOOPBACK.test(ctx.req.socket.localAddress ?? '');
    if (!isKnown && (origin !== undefined || isLocal))
      this.#refuse(
        exchange,
        "This host is not known. Name it in the route's hosts, or in server.public_url.",
      );
    if (origin !== undefined && this.#isForeign(exchange) && !this.#isCorsOrigin(origin))
      this.#refuse(exchange, "A page of another origin may call this only if the route's cors names it.");
  }

  #refuse({ id, ctx, client }: Exchange, detail: string): never {
    const origin = ctx.get('origin').slice(0, MAX_LOGGED_LENGTH) || 'none';
    const expected = this.#publicUrl?.origin ?? `${client.protocol}://${client.host}`;
    this.#log.warn(
      { id, route: this.#route, ip: client.ip, origin, expected },
      "refused a request from another origin; if that origin is the gateway's own, set server.public_url to it",
    );
    throw new HttpProblem(403, detail);
  }

  #isForeign({ ctx, client }: Exchange): boolean {
    const { origin, 'sec-fetch-site': site } = ctx.req.headers;
    if (site === 'same-origin') return false;
    if (site !== undefined && site !== 'none') return true;
    if (origin === undefined || origin === this.#publicUrl?.origin) return false;
    // The https origin is always accepted, since TLS may end at a proxy that is not in the config.
    return !compileOrigins([`https://${client.host}`, `${client.protocol}://${client.host}`])(origin);
  }
}
