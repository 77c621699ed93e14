// Loaded into a gateway. Only root can point the system's resolver at dnsmasq, so `lookup` is redirected.
import dns from 'node:dns';

const resolver = new dns.Resolver();
resolver.setServers([`127.0.0.1:${new URL(import.meta.url).searchParams.get('port')}`]);
const usual = dns.lookup;

dns.lookup = (name, options, done) => {
  if (!name.endsWith('.test')) return usual(name, options, done);
  return resolver.resolve4(name, (error, addresses) =>
    done(
      error,
      addresses?.map((address) => ({ address, family: 4 })),
    ),
  );
};
