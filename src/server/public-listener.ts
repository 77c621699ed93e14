import { X509Certificate } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { SecureContextOptions } from 'node:tls';
import { listenAddress, type ServerSettings } from '../config/schema/config.js';
import { asProblem, HttpProblem } from '../http/problem.js';
import type { Log } from '../observe/log.js';
import { escapeHighBytes } from '../routing/paths.js';
import { readTarget } from '../routing/request.js';
import { certificateOf, watchCertificate } from './certificate.js';
import { Listener, type Handlers } from './listener.js';

/** What clients connect to: `listen` with a certificate that is kept current, and `redirect_listen`. */
export class PublicListener {
  readonly #main: Listener;
  readonly #log: Log;
  #server: ServerSettings;
  #certificate: SecureContextOptions | undefined;
  #redirect: Listener | undefined;
  #stopWatching: (() => void) | undefined;

  constructor(handlers: Handlers, server: ServerSettings, log: Log) {
    this.#server = server;
    this.#log = log;
    this.#certificate = certificateOf(server);
    this.#main = new Listener(handlers, this.#certificate);
  }

  /** When the certificate that is served now expires, in milliseconds since 1970. */
  get certificateExpiry(): number | undefined {
    const pem = this.#certificate?.cert;
    return typeof pem === 'string' ? Date.parse(new X509Certificate(pem).validTo) : undefined;
  }

  /** Listens on the addresses in `server`, and resolves to the URL of `listen`. */
  async open(server: ServerSettings): Promise<string> {
    const url = await this.#main.open(listenAddress(server));
    if (server.redirect_listen) {
      const redirect = new Listener({
        request: (request, response) => redirectToHttps(request, response, this.#server.public_url ?? url),
      });
      const from = await redirect.open(server.redirect_listen).catch(async (error: unknown) => {
        await this.#main.close(0);
        throw error;
      });
      this.#redirect = redirect;
      this.#log.info({ url: from }, 'redirecting to https');
    }
    this.#watch();
    return url;
  }

  /** Takes up a reloaded config, whose certificate was read before anything else was changed. */
  reload(server: ServerSettings, certificate: SecureContextOptions | undefined): void {
    this.#server = server;
    if (certificate) this.#serve(certificate);
    this.#watch();
  }

  async close(timeout: number): Promise<void> {
    this.#stopWatching?.();
    await Promise.all([this.#main.close(timeout), this.#redirect?.close(0)]);
  }

  #serve(certificate: SecureContextOptions): void {
    this.#main.setCertificate(certificate);
    this.#certificate = certificate;
  }

  #watch(): void {
    this.#stopWatching?.();
    const renew = (certificate: SecureContextOptions): void => this.#serve(certificate);
    this.#stopWatching =
      this.#certificate && watchCertificate(this.#server, this.#certificate, renew, this.#log);
  }
}

/** The host stays the one that was asked for, because routes may serve several. Only the port is `secureUrl`'s. */
function redirectToHttps(request: IncomingMessage, response: ServerResponse, secureUrl: string): void {
  try {
    const { authority, path, search } = readTarget(request);
    const name = authority.replace(/:\d*$/, '');
    if (name === '') throw new HttpProblem(400, 'The request must name one valid host.');
    const { port } = new URL(secureUrl);
    const location = `https://${name}${port && `:${port}`}${escapeHighBytes(path + search)}`;
    response.writeHead(308, { location, 'content-length': 0 }).end();
  } catch (error) {
    const { status, message } = asProblem(error);
    response.writeHead(status, { 'content-type': 'text/plain' }).end(message);
  }
}
