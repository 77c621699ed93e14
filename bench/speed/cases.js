import { checkHit, checkProductsCached } from './cache-checks.js';
import { unchecked, withBasic, withCookie, withPersonalToken, withToken } from './callers.js';
import { mergedByHand, SERVICES } from './documents.js';
import { hive, requireHive } from './hive.js';
import {
  caddy,
  haproxy,
  nginx,
  nginxCache,
  nodePeer,
  oauth2Proxy,
  requireOauth2Proxy,
  varnish,
} from './peers.js';
import { federatedShop, JOINED, JOINED_IN_PUBLIC, publishedShop } from './shop.js';

const ONE_KB = `/${SERVICES[0]}/1kb`;

/** What a case is unless it says otherwise. One with a `config` runs the gateway; a peer has `start`. */
const USUAL = {
  caller: withToken,
  connections: 64,
  path: ONE_KB,
  size: '1kb',
  expected: (documents) => documents[0],
};

const proxy = (stage) => ({ routes: [stage.route({ upstream: stage.origin.url })] });

const proxyWithCache = (stage) => ({ routes: [stage.route({ upstream: stage.origin.url, cache: {} })] });

const HIT = { path: `/public${ONE_KB}`, check: checkHit };
const JOIN = { path: '/reviews', expected: () => JOINED };
const JOIN_QUERY = {
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ query: '{ reviews { id body stars product { id name description price tags } } }' }),
  expected: () => ({ data: { reviews: JOINED } }),
};

function proxyWithLogin(stage) {
  const { account, issuer, origin } = stage;
  const auth = { jwt_checks: [issuer.jwtCheck], basic_auth: [account.entry] };
  return {
    server: { session_key: account.sessionKey },
    routes: [stage.route({ upstream: origin.url, auth })],
  };
}

/** The folder is below the rig's own, where the gateway runs. */
const proxyWithStore = (folder) => (stage) => {
  const { server, routes } = proxyWithLogin(stage);
  return {
    server: { ...server, store: `file:${folder}` },
    routes: routes.map((route) => ({ ...route, auth: { ...route.auth, personal_tokens: true } })),
  };
};

const manyRoutes = (count) => ({
  name: `routes-${count}`,
  title: `Meldgate, the last of ${count} routes`,
  path: `/route-${999 + count}${ONE_KB}`,
  config: (stage) => ({
    routes: Array.from({ length: count }, (_, index) =>
      stage.route({ name: `route-${index}`, path: `/route-${1000 + index}`, upstream: stage.origin.url }),
    ),
  }),
});

const keyed = (count) => (documents, stage) =>
  Object.fromEntries(
    stage.endpoints(count).map(({ identifier }, index) => [identifier, documents[index % documents.length]]),
  );

/** With `on_failure: worst` a failed part shows in the status, where it fails the run. */
const fanOut = (strategy, count, { size = '1kb', endpoints = (stage) => stage.endpoints(count) } = {}) => ({
  size,
  path: `/${size}`,
  headers: { 'x-aggregator-mode': 'aggregate' },
  expected: strategy === 'merge' ? mergedByHand : keyed(count),
  config: (stage) => ({
    routes: [
      stage.route({
        upstream: stage.origin.url,
        aggregate_endpoints: endpoints(stage),
        aggregation: { strategy, on_failure: 'worst' },
      }),
    ],
  }),
});

const manyEndpoints = (count) => ({
  name: `endpoints-${count}`,
  title: `Meldgate, keyed, ${count} endpoints`,
  ...fanOut('keyed', count),
  connections: 8,
});

const largeParts = (strategy) => (megabytes) => ({
  name: `${strategy}-${megabytes}mb`,
  title: `Meldgate, ${strategy}, 3 parts of ${megabytes} MB`,
  ...fanOut(strategy, 3, { size: `${megabytes}mb` }),
  connections: 1,
  countsWholeRequests: true,
});

const slowEndpoints = {
  name: 'latency',
  title: 'Meldgate, keyed, 10 endpoints of 50 ms',
  ...fanOut('keyed', 10, {
    endpoints: ({ endpoints, service }) =>
      endpoints(10).map((endpoint) => ({ ...endpoint, url: service.url })),
  }),
  path: '/wait/50',
  expected: (documents, stage) => keyed(10)([{ name: 'service' }], stage),
  connections: 1,
  // One connection makes too few requests to warm the JIT.
  warmUpConnections: 32,
};

// Taken in turn and continued across rounds, each token has long left the cache when it comes again.
const newTokens = (program) => ({
  title: `${program}, every token new`,
  tokenCount: (cacheSize) => 3 * cacheSize,
});

/** In running order: cases that are compared stand close together. */
export const CASES = [
  { name: 'nginx', title: 'nginx, no auth', start: nginx, caller: unchecked },
  { name: 'stock', title: 'Stock build, bearer token', start: nodePeer('stock') },
  { name: 'caddy', title: 'Caddy, no auth', start: caddy, caller: unchecked, needs: { caddy: 'version' } },
  { name: 'fastify', title: 'Fastify, bearer token', start: nodePeer('fastify') },
  { name: 'haproxy', title: 'HAProxy, bearer token', start: haproxy, needs: { haproxy: '-v' } },
  {
    name: 'varnish',
    title: 'Varnish, a hit, no auth',
    ...HIT,
    start: varnish,
    caller: unchecked,
    needs: { varnishd: '-V' },
  },
  { name: 'nginx-hit', title: 'nginx, a hit, no auth', ...HIT, start: nginxCache, caller: unchecked },
  {
    name: 'own-hit',
    title: "Meldgate, a hit on the caller's own answer",
    ...HIT,
    path: `/own${ONE_KB}`,
    config: proxyWithCache,
  },
  { name: 'hit', title: 'Meldgate, a hit on a public answer', ...HIT, config: proxyWithCache },
  {
    name: 'oauth2-proxy',
    title: 'oauth2-proxy, bearer token',
    start: oauth2Proxy,
    prepare: requireOauth2Proxy,
    isOptional: true,
  },
  { name: 'floor', title: 'The floor, no auth', start: nodePeer('floor'), caller: unchecked },
  { name: 'bearer', title: 'Meldgate, bearer token', config: proxy },
  {
    name: 'federated',
    title: 'Meldgate, a lone read on a federated route',
    path: '/1kb',
    config: federatedShop(),
  },
  { name: 'tokens', title: 'Meldgate, 1,000 tokens in turn', config: proxy, tokenCount: () => 1000 },
  { name: 'many-tokens', title: 'Meldgate, 10,000 tokens in turn', config: proxy, tokenCount: () => 10_000 },
  { name: 'cookie', title: 'Meldgate, login cookie', config: proxyWithLogin, caller: withCookie },
  {
    name: 'disk-cookie',
    title: 'Meldgate, login cookie, store on disk',
    config: proxyWithStore('cookie-store'),
    caller: withCookie,
  },
  {
    name: 'personal-token',
    title: 'Meldgate, personal token, store on disk',
    config: proxyWithStore('token-store'),
    caller: withPersonalToken,
  },
  {
    name: 'basic',
    title: 'Meldgate, Basic against a bcrypt hash',
    config: proxyWithLogin,
    caller: withBasic,
  },
  {
    name: 'log',
    title: 'Meldgate, bearer token, access log to a file',
    config: (stage) => ({ ...proxy(stage), logging: { level: 'info' } }),
    logsRequests: true,
  },
  { name: 'new-tokens', ...newTokens('Meldgate'), config: proxy },
  { name: 'fastify-new-tokens', ...newTokens('Fastify'), start: nodePeer('fastify') },
  {
    name: 'stock-keyed',
    title: 'Stock build, keyed, 3 endpoints',
    ...fanOut('keyed', 3),
    config: undefined,
    start: nodePeer('stock'),
  },
  { name: 'keyed', title: 'Meldgate, keyed, 3 endpoints', ...fanOut('keyed', 3) },
  { name: 'merge', title: 'Meldgate, merge, 3 endpoints', ...fanOut('merge', 3) },
  { name: 'join', title: 'Meldgate, 12 rows joined to 5 products', ...JOIN, config: federatedShop() },
  {
    name: 'include',
    title: 'Meldgate, the same join by include',
    ...JOIN,
    path: '/reviews?include=product',
    config: federatedShop(),
  },
  {
    name: 'graphql',
    title: 'Meldgate, the same join as a GraphQL query',
    ...JOIN_QUERY,
    path: '/_gateway/graphql',
    config: federatedShop({ graphql: true }),
  },
  {
    name: 'hive',
    title: 'Hive Gateway with Mesh, the same query, no auth',
    ...JOIN_QUERY,
    path: '/graphql',
    start: hive,
    caller: unchecked,
    prepare: requireHive,
    isOptional: true,
  },
  {
    name: 'published-join',
    title: 'Meldgate, the same join with private fields and an assertion',
    ...JOIN,
    expected: () => JOINED_IN_PUBLIC,
    config: publishedShop,
  },
  {
    name: 'hand-join',
    title: 'The same join by hand, no auth',
    ...JOIN,
    start: nodePeer('join'),
    caller: unchecked,
  },
  {
    name: 'cached-join',
    title: 'Meldgate, the same join with the products cached',
    ...JOIN,
    path: '/reviews?include=product',
    config: federatedShop({ isCached: true }),
    check: checkProductsCached,
  },
  slowEndpoints,
  ...[10, 100].map(manyRoutes),
  ...[5, 50].map(manyEndpoints),
  ...[1, 10].map(largeParts('keyed')),
  ...[1, 10].map(largeParts('merge')),
].map((settings) => ({ ...USUAL, ...settings }));

/** Puts the same case on another checkout's build after each of the cases that any build can run. */
export function withOtherBuild(cases, checkout) {
  return cases.flatMap((ours) => {
    if (!['bearer', 'cookie', 'keyed', 'federated', 'join'].includes(ours.name)) return [ours];
    return [ours, { ...ours, name: `other-${ours.name}`, title: `${ours.title}, other build`, checkout }];
  });
}
