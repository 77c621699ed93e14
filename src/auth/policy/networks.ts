import type { Network } from '../../config/values.js';
import type { Caller } from '../../http/exchange.js';
import { addressOfHop, matchNetworks } from '../../routing/client.js';
import type { AddressTest } from './conditions.js';

const FORWARDING = /^(?:forwarded|via|x-real-ip|x-forwarded-.*)$/;

/** Whether the address may be that of a proxy, behind which anyone could stand. */
function mayBeProxy({ client, headers }: Caller): boolean {
  const chain = headers['x-forwarded-for'];
  if (!client.viaTrustedProxy) return Object.keys(headers).some((name) => FORWARDING.test(name));
  // A bare `proxy_pass` or a TCP balancer adds no header at all, so a proxy's silence proves nothing.
  return chain === undefined || addressOfHop(String(chain).split(',')[0] ?? '') !== client.ip;
}

export function networkTest(networks: readonly Network[], place: string): AddressTest {
  const isInside = matchNetworks(networks);
  const outside = { reason: `the address is not in the ${place}'s networks` };
  const forwarded = {
    reason: `the ${place} has networks, and the address may be a proxy's; list each proxy in server.trusted_proxies, and have it set X-Forwarded-For`,
  };
  return (caller) => {
    if (mayBeProxy(caller)) return forwarded;
    return isInside(caller.client.ip) ? undefined : outside;
  };
}
