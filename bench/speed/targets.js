import { median, medianWithRange, verdict } from '../rig/figures.js';

/** The work, its case, the case it is compared with, and the least ratio of their requests per second. */
const RATE_TARGETS = [
  ['Bearer token, against HAProxy', 'bearer', 'haproxy', 0.6],
  ['Bearer token, against Caddy', 'bearer', 'caddy', 1.2],
  ['Bearer token, against oauth2-proxy', 'bearer', 'oauth2-proxy'],
  ['Bearer token, against Fastify', 'bearer', 'fastify'],
  ['Bearer token, against the floor', 'bearer', 'floor', 0.85],
  ['Bearer token, against nginx', 'bearer', 'nginx'],
  ['Bearer token, against the stock build', 'bearer', 'stock'],
  ['1,000 tokens in turn, against one', 'tokens', 'bearer', 0.9],
  ['10,000 tokens in turn, against one', 'many-tokens', 'bearer'],
  ['10,000 tokens in turn, against oauth2-proxy', 'many-tokens', 'oauth2-proxy'],
  ['Login cookie, against a bearer token', 'cookie', 'bearer', 0.9],
  ['Login cookie, store on disk against in memory', 'disk-cookie', 'cookie', 0.95],
  ['Personal token, against a bearer token', 'personal-token', 'bearer', 0.95],
  ['Basic, against a bearer token', 'basic', 'bearer', 0.9],
  ['Every token new, against Fastify', 'new-tokens', 'fastify-new-tokens', 1],
  ['Keyed, against the stock build', 'keyed', 'stock-keyed', 4],
  ['A lone read on a federated route, against the plain proxy', 'federated', 'bearer', 0.9],
  ['12 rows joined to 5 products, against the join by hand', 'join', 'hand-join', 1],
  ['The same join by include', 'include', 'hand-join', 1],
  ['The same with the products cached', 'cached-join', 'hand-join', 2.5],
  ['A GraphQL query, against the equal include', 'graphql', 'include', 0.8],
  ['A GraphQL query, against Hive Gateway with Mesh', 'graphql', 'hive', 6],
  ['The join by hand, against Hive Gateway with Mesh', 'hand-join', 'hive'],
  ['A join with private fields and an assertion, against one without', 'published-join', 'join', 0.85],
  ['A cache hit, against the floor', 'hit', 'floor', 1.5],
  ["A hit on the caller's own answer, against the floor", 'own-hit', 'floor', 1.5],
  ["A cache hit, against nginx's cache", 'hit', 'nginx-hit'],
  ['A cache hit, against Varnish', 'hit', 'varnish'],
  ['Merge, against keyed', 'merge', 'keyed', 0.7],
  ['Access log on, against off', 'log', 'bearer', 0.85],
  ['Bearer token, against the other build', 'bearer', 'other-bearer', 0.95],
  ['Login cookie, against the other build', 'cookie', 'other-cookie', 0.95],
  ['Keyed, against the other build', 'keyed', 'other-keyed', 0.95],
  ['A lone read, against the other build', 'federated', 'other-federated', 0.95],
  ['A join, against the other build', 'join', 'other-join', 0.95],
];

/** The most that ten times the work may take, in times the CPU. */
const GROWTH_TARGETS = [
  ['CPU per request, 100 routes against 10', 'routes-100', 'routes-10', 10],
  ['CPU per request, 50 endpoints against 5', 'endpoints-50', 'endpoints-5', 10],
  ['CPU per request, keyed, parts of 10 MB against 1 MB', 'keyed-10mb', 'keyed-1mb', 11],
  ['CPU per request, merge, parts of 10 MB against 1 MB', 'merge-10mb', 'merge-1mb', 11],
];

export const TARGET_HEADINGS = ['Work', 'Median (range)', 'Target', 'Result'];

export function under(work, values, limit, unit) {
  return [
    work,
    `${medianWithRange(values, 1)} ${unit}`,
    `under ${limit} ${unit}`,
    verdict(median(values) < limit),
  ];
}

/** A row for each target whose cases ran. */
export function targetRows(results) {
  const compare = (targets, measure, bound, holds) =>
    targets
      .filter(([, name, otherName]) => results.has(name) && results.has(otherName))
      .map(([work, name, otherName, limit]) => {
        const others = results.get(otherName).turns;
        const ratios = results.get(name).turns.map((turn, round) => turn[measure] / others[round][measure]);
        const judged = limit ? [`${bound} ${limit} x`, verdict(holds(median(ratios), limit))] : ['', ''];
        return [work, `${medianWithRange(ratios, 2)} x`, ...judged];
      });
  return [
    ...compare(RATE_TARGETS, 'rate', 'at least', (ratio, least) => ratio >= least),
    ...compare(GROWTH_TARGETS, 'cpuMicroseconds', 'at most', (ratio, most) => ratio <= most),
    ...latencyRows(results),
    ...memoryRows(results),
  ];
}

function latencyRows(results) {
  const medians = results.get('latency')?.turns.map(({ p50 }) => p50);
  return medians ? [under('Median latency, 10 endpoints of 50 ms each', medians, 55, 'ms')] : [];
}

function memoryRows(results) {
  const [highest] = [...results.values()]
    .filter(({ config, checkout, connections }) => config && !checkout && connections === 64)
    .map(({ name, turns }) => ({ name, peak: turns.at(-1).peakMB }))
    .toSorted((a, b) => b.peak - a.peak);
  if (!highest) return [];
  return [under(`Peak memory at 64 connections (highest case: ${highest.name})`, [highest.peak], 150, 'MB')];
}
