const PASSWORD = { basic_auth: [{ username: 'ada', password: `$2b$04$${'a'.repeat(53)}` }] };

/** Each kind of config gives its route number `at`. `url` is that of a server which stands for all the others. */
export const KINDS = {
  'A login for each route': (at) => ({ path: `/r${at}`, auth: PASSWORD }),
  'One OIDC login for all': (at, url) => ({
    path: `/r${at}`,
    auth: {
      session: { name: 'all' },
      allow: { claims: { groups: [`team-${at}`] } },
      oidc: { issuer: url, client_id: 'gateway', client_secret: 'secret' },
    },
  }),
  'One GitHub login for all': (at, url) => ({
    path: `/r${at}`,
    auth: {
      session: { name: 'all' },
      providers: {
        name: 'github',
        type: 'github',
        endpoint: url,
        client_id: 'id',
        client_secret: 'secret',
        allow: { claims: { teams: `shop/team-${at}` } },
      },
    },
  }),
  'Protected hosts with open paths': (at) => ({
    hosts: [`host${Math.floor(at / 2)}.example.com`],
    ...(at % 2 === 0 ? { path: '/public' } : { path: '/', auth: PASSWORD }),
  }),
  'Aggregates with health checks': (at, url) => ({
    path: `/r${at}`,
    auth: PASSWORD,
    upstream: undefined,
    aggregate_endpoints: [{ identifier: 'one', url: `${url}/${at}`, health_path: '/health' }],
  }),
};

export function configOf(kind, count, url) {
  return {
    server: { listen: '127.0.0.1:0', session_key: 'k'.repeat(32) },
    logging: { level: 'fatal' },
    routes: Array.from({ length: count }, (_, at) => ({
      name: `r${at}`,
      upstream: url,
      ...KINDS[kind](at, url),
    })),
  };
}
