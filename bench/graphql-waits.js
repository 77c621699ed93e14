// The longest that a small request waits beside a GraphQL answer of 4 MB. Exits with 1 on a miss.
// Usage: npm run build && node bench/graphql-waits.js [rounds]
import { fileURLToPath } from 'node:url';
import { runToExit } from './rig/command.js';
import { describeMachine, figure, markdownTable, median, medianWithRange, verdict } from './rig/figures.js';
import { startGateway } from './rig/gateway.js';
import { longestWait } from './rig/longest-wait.js';
import { Rig } from './rig/rig.js';
import { download, startRowService } from './soak/memory-rig.js';

const ROUNDS = Number(process.argv[2] ?? 9);
const WARM_UPS = 2;
const TARGET_MS = 100;
const SERVICE = fileURLToPath(new URL('rig/review-service.js', import.meta.url));

const MERGED = '/api/_gateway/graphql';
/** Each case: the endpoint, and a query whose answer is 4 MB. */
const CASES = {
  'Subgraphs, 50,000 rows': ['/subgraphs', '{ reviews(rows: 50000) { id text stars } }'],
  'Subgraphs, 5,000 rows joined by `@key`': ['/subgraphs', '{ reviews(rows: 5000) { id product { text } } }'],
  'The merged API, 50,000 rows': [MERGED, '{ reviews(rows: 50000) { id text stars } }'],
  'The merged API, 5,000 rows joined': [MERGED, '{ reviews(rows: 5000) { id product { text } } }'],
};

async function startAll(rig) {
  const port = await rig.freePort();
  const { url } = await rig.serve('reviews', port, [process.execPath, SERVICE, String(port)]);
  const names = ['reviews', 'products'];
  return startGateway(rig, 'gateway', {
    routes: [
      { name: 'plain', path: '/plain', upstream: (await startRowService(rig, 'plain')).url },
      {
        name: 'subgraphs',
        path: '/subgraphs',
        graphql: { services: names.map((it) => `${url}/${it}/graphql`) },
      },
      {
        name: 'api',
        path: '/api',
        aggregate_endpoints: names.map((it) => ({
          identifier: it,
          url: `${url}/${it}`,
          openapi: '/openapi.json',
        })),
        aggregation: { always: true, strategy: 'merge', graphql: true },
      },
    ],
  });
}

await runToExit(async () => {
  const { url } = await startAll(new Rig());
  const rows = [];
  for (const [name, [path, query]] of Object.entries(CASES)) {
    const large = `${url}${path}?query=${encodeURIComponent(query)}`;
    const text = await (await fetch(large, { headers: { accept: 'application/json' } })).text();
    if (text.length < 4e6 || JSON.parse(text).errors) throw new Error(`${name}: ${text.slice(0, 300)}`);
    for (let round = 0; round < WARM_UPS; round++) await download(large);
    const [waits, times] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      const start = performance.now();
      waits.push(await longestWait(`${url}/plain/x`, large));
      times.push(performance.now() - start);
    }
    const answer = `${figure(text.length / 2 ** 20, 1)} MB in ${figure(median(times))} ms`;
    rows.push([name, answer, medianWithRange(waits, 0), median(waits) <= TARGET_MS]);
  }
  const cells = rows.map((row) => row.with(3, verdict(row[3])));
  console.log(markdownTable(['Beside', 'Its answer', 'Longest wait, ms', `At most ${TARGET_MS} ms`], cells));
  console.log(`\n${describeMachine([`median of ${ROUNDS} rounds`])}`);
  return rows.every((row) => row[3]) ? 0 : 1;
});
