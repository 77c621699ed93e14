import type { Exchange } from '../http/exchange.js';
import { splitHost } from '../routing/hosts.js';
import type { ServiceAddress } from '../upstream/address.js';

/** Maps a `Location` that points at the service back under the route. Any other stays as it is. */
export function mapLocation(
  location: string,
  address: ServiceAddress,
  exchange: Exchange,
  preservesHost: boolean,
): string {
  const [, origin, rest = ''] = /^((?:https?:)?\/\/[^/?#\\]*)?(.*)$/is.exec(location) ?? [];
  if (
    origin === undefined
      ? !/^\/(?!\\)/.test(rest)
      : !isService(origin, address, preservesHost && exchange.client.host)
  ) {
    return location;
  }
  const below = rest.slice(address.basePath.length);
  if (!rest.startsWith(address.basePath) || !/^(?:[/?#]|$)/.test(below)) return location;
  const { client, prefix } = exchange;
  const path =
    client.prefix + prefix + (address.basePath === '' && !below.startsWith('/') ? `/${below}` : below);
  // A browser would read a leading // as another host.
  if (/^\/[/\\]/.test(path)) return `${client.protocol}://${client.host}${path}`;
  return path.startsWith('/') ? path : `/${path}`;
}

function isService(origin: string, address: ServiceAddress, preservedHost: string | false): boolean {
  const url = URL.parse(origin, address.origin);
  if (!url || url.origin === address.origin) return url !== null;
  if (!preservedHost) return false;
  // A service that is told the public host builds its links from that, some with their own port.
  const host = splitHost(preservedHost);
  const own = new URL(address.origin);
  return (
    url.protocol === own.protocol && url.hostname === host.name && [host.port, own.port].includes(url.port)
  );
}
