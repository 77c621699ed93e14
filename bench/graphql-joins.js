// Times a GraphQL query that joins a distinct product to each row, by `@key` and by `Node`. The services are
// real servers that share the gateway's process with the client, so their time is counted too.
// Usage: node bench/graphql-joins.js [runs]
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { parse } from 'graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { createGateway } from '../dist/index.js';
import { describeMachine, figure, markdownTable, median, verdict } from './rig/figures.js';

const RUNS = Number(process.argv[2] ?? 9);
const WARM_UPS = Math.ceil(RUNS / 3);
const [SMALL, LARGE] = [1000, 5000];
/** Growth counts as linear while a row of the large join costs at most this many times one of the small. */
const MAX_COST_RATIO = 1.5;

const QUERY = 'query($rows: Int!) { reviews(rows: $rows) { id product { name } } }';
const REVIEWS = 'type Review { id: ID!, product: Product } type Query { reviews(rows: Int!): [Review] }';
const NODE = 'interface Node { id: ID! }';

const reviews = (_root, { rows }) => Array.from({ length: rows }, (_, id) => ({ id, product: { id } }));
const product = ({ id }) => ({ __typename: 'Product', id, name: `Product ${id}` });
const subgraph = (sdl, resolvers) => buildSubgraphSchema({ typeDefs: parse(sdl), resolvers });

const KINDS = {
  'Apollo subgraphs': [
    subgraph(`${REVIEWS} type Product @key(fields: "id") { id: ID! }`, { Query: { reviews } }),
    subgraph('type Product @key(fields: "id") { id: ID!, name: String }', {
      Product: { __resolveReference: product },
    }),
  ],
  '`Node` services': [
    createSchema({
      typeDefs: `${NODE} ${REVIEWS} type Product implements Node { id: ID! }`,
      resolvers: { Query: { reviews } },
    }),
    createSchema({
      typeDefs: `${NODE} type Product implements Node { id: ID!, name: String } type Query { node(id: ID!): Node }`,
      resolvers: { Query: { node: (_root, key) => product(key) } },
    }),
  ],
};

async function timeQuery(url, rows) {
  const headers = { 'content-type': 'application/json', 'accept-encoding': 'identity' };
  const body = JSON.stringify({ query: QUERY, variables: { rows } });
  const start = performance.now();
  const text = await (await fetch(url, { method: 'POST', headers, body })).text();
  const ms = performance.now() - start;
  const joined = JSON.parse(text).data?.reviews.filter((row) => row.product?.name === `Product ${row.id}`);
  if (joined?.length !== rows) throw new Error(`The response is wrong: ${text.slice(0, 300)}`);
  return ms;
}

async function measure(schemas) {
  const servers = schemas.map((schema) => createServer(createYoga({ schema })).listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const services = servers.map((server) => `http://127.0.0.1:${server.address().port}/graphql`);
  const gateway = await createGateway({
    server: { listen: '127.0.0.1:0' },
    logging: { level: 'error' },
    routes: [{ name: 'bench', graphql: { services } }],
  });
  try {
    const url = await gateway.listen();
    const figures = {};
    // The larger first, so that the smaller is not the one that warms the code up.
    for (const rows of [LARGE, SMALL]) {
      let calls = 0;
      const count = () => calls++;
      servers[1].on('request', count);
      const times = [];
      for (let run = 0; run < WARM_UPS + RUNS; run++) {
        calls = 0;
        times.push(await timeQuery(url, rows));
      }
      servers[1].off('request', count);
      figures[rows] = { ms: median(times.slice(WARM_UPS)), calls };
    }
    return figures;
  } finally {
    await gateway.close();
    for (const server of servers) server.close();
  }
}

const lines = [];
for (const [kind, schemas] of Object.entries(KINDS)) {
  const { [SMALL]: small, [LARGE]: large } = await measure(schemas);
  const ratio = large.ms / LARGE / (small.ms / SMALL);
  const cells = [small, large].map(
    ({ ms, calls }) => `${figure(ms)} ms, ${calls} ${calls === 1 ? 'call' : 'calls'}`,
  );
  lines.push([kind, ...cells, figure(ratio, 2), verdict(ratio <= MAX_COST_RATIO)]);
}
const headings = [
  'Join',
  `${figure(SMALL)} rows`,
  `${figure(LARGE)} rows`,
  'Cost of a row, large to small',
  'Linear',
];
console.log(`${markdownTable(headings, lines)}\n\n${describeMachine([`median of ${RUNS} warm runs`])}`);
