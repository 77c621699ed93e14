import type { LookupAddress } from 'node:dns';
import { connect as connectPlain, isIP, type LookupFunction, type Socket } from 'node:net';
import { connect as connectSecure } from 'node:tls';
import type { Trust } from '../../config/trust.js';
import type { ServiceAddress } from '../address.js';

const TCP_KEEP_ALIVE_MS = 60_000;

/** Opens a connection, TLS included, within `timeout` milliseconds. */
export type Connector = (timeout: number) => Promise<Socket>;

/** Without `ips`, the name is looked up for each connection. A certificate must fit the URL's name either way. */
export function createConnector(
  { origin, socketPath }: ServiceAddress,
  ips: readonly LookupAddress[] | undefined,
  trust: Trust,
): Connector {
  const url = new URL(origin);
  const isSecure = url.protocol === 'https:';
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const target = { host, port: Number(url.port || (isSecure ? 443 : 80)), lookup: ips && lookupOf(ips) };
  let session: Buffer | undefined;

  function open(): Socket {
    if (!isSecure) {
      const options = { highWaterMark: 64 * 1024, ...(socketPath ? { path: socketPath } : target) };
      return connectPlain(options);
    }
    const servername = isIP(host) ? undefined : host;
    return connectSecure({ ...trust, ...target, servername, session, ALPNProtocols: ['http/1.1'] }).on(
      'session',
      (latest: Buffer) => (session = latest),
    );
  }

  return (timeout) =>
    new Promise((resolve, reject) => {
      const socket = open().setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE_MS);
      let isConnected = false;
      const giveUp = (): void => {
        if (!isConnected) socket.destroy(new Error(`no connection within ${timeout} ms`));
      };
      // On a busy event loop, timers run before the news that the connection was made.
      const timer = setTimeout(() => setImmediate(giveUp), timeout).unref();
      socket.on('error', (error) => {
        clearTimeout(timer);
        reject(error);
      });
      socket.once(isSecure ? 'secureConnect' : 'connect', () => {
        isConnected = true;
        clearTimeout(timer);
        resolve(socket);
      });
    });
}

function lookupOf(ips: readonly LookupAddress[]): LookupFunction {
  return (_name, { all }, done) =>
    queueMicrotask(() => (all ? done(null, [...ips]) : done(null, ips[0]?.address ?? '', ips[0]?.family)));
}
