import type { RouteSettings } from '../../config/schema/route.js';
import { isEveryOrigin } from '../../config/values.js';
import type { Exchange } from '../../http/exchange.js';
import { HttpProblem } from '../../http/problem.js';
import { compileOrigins } from '../../routing/hosts.js';

/** Tells requests that another site's page made a browser send. */
export class Origins {
  readonly #publicOrigin: string | undefined;
  readonly #isListed: (origin: string) => boolean;

  constructor({ cors }: RouteSettings, publicUrl: string | undefined) {
    this.#publicOrigin = publicUrl && new URL(publicUrl).origin;
    // "Any origin" opens what is public, never what a cookie opens.
    this.#isListed = compileOrigins(cors?.origins.filter((origin) => !isEveryOrigin(origin)) ?? []);
  }

  /** The gateway's origin as the client knows it. */
  own({ client }: Exchange): string {
    return this.#publicOrigin ?? `${client.protocol}://${client.host}`;
  }

  refuseForeignPost(exchange: Exchange): void {
    if (this.#isForeign(exchange)) throw new HttpProblem(403, 'This form was sent from another site.');
  }

  /** Browsers send cookies with any page's WebSocket, and let that page read it. */
  refuseForeignSocket(exchange: Exchange): void {
    const { headers } = exchange.ctx.req;
    // The key is all that is left of an upgrade when another proxy asks on its behalf.
    if (!exchange.upgradeHead && headers['sec-websocket-key'] === undefined) return;
    if (this.#isForeign(exchange) && !this.#isListed(headers.origin ?? '')) {
      throw new HttpProblem(403, 'A page of another origin may not use the login for a WebSocket.');
    }
  }

  #isForeign({ ctx, client }: Exchange): boolean {
    const { origin, 'sec-fetch-site': site } = ctx.req.headers;
    if (site === 'same-origin') return false;
    if (site !== undefined && site !== 'none') return true;
    if (origin === undefined || origin === this.#publicOrigin) return false;
    // https is always right: TLS may end at a proxy that the gateway was not told of.
    return !compileOrigins([`https://${client.host}`, `${client.protocol}://${client.host}`])(origin);
  }
}
