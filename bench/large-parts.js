// The cost of large parts: `npm run build && node bench/large-parts.js`. Exits with 1 on a miss.
import { runToExit } from './rig/command.js';
import { figure, markdownTable, median, verdict } from './rig/figures.js';
import { startGateway } from './rig/gateway.js';
import { get, longestWait } from './rig/longest-wait.js';
import { cpuSeconds } from './rig/proc.js';
import { Rig } from './rig/rig.js';
import { partsRoute, ROW_COUNT, startRowService } from './soak/memory-rig.js';

const ROWS_PER_MB = ROW_COUNT / 4;
const LARGE_MB = 5;
const ROUNDS = Number(process.argv[2] ?? 30);

async function startFor(rig, megabytes) {
  const service = await startRowService(rig, `rows-${megabytes}`, Math.round(megabytes * ROWS_PER_MB));
  const plain = {
    name: 'plain',
    path: '/plain',
    upstream: (await startRowService(rig, `plain-${megabytes}`)).url,
  };
  return startGateway(rig, `gateway-${megabytes}`, { routes: [partsRoute(service, ['a', 'b', 'c']), plain] });
}

async function cpuMsEach(gateway, strategy, count) {
  const url = `${gateway.url}/parts/rows?aggregator_strategy=${strategy}`;
  for (let sent = 0; sent < count / 3; sent++) await get(url);
  const before = cpuSeconds(gateway.pid);
  for (let sent = 0; sent < count; sent++) await get(url);
  return ((cpuSeconds(gateway.pid) - before) * 1000) / count;
}

await runToExit(async () => {
  const rig = new Rig();
  const [small, large] = [await startFor(rig, LARGE_MB / 10), await startFor(rig, LARGE_MB)];
  const rows = [];
  for (const strategy of ['keyed', 'merge']) {
    const [less, more] = [
      await cpuMsEach(small, strategy, 10 * ROUNDS),
      await cpuMsEach(large, strategy, ROUNDS),
    ];
    const seen = `${figure(more / less, 1)} x (${figure(less, 1)} and ${figure(more, 1)} ms)`;
    rows.push([`CPU for parts of 5 MB against 0.5 MB, ${strategy}`, seen, 'at most 11 x', more / less <= 11]);
  }
  const waits = [];
  for (let round = 0; round < ROUNDS; round++)
    waits.push(
      await longestWait(`${large.url}/plain/x`, `${large.url}/parts/rows?aggregator_strategy=merge`),
    );
  const seen = `${figure(median(waits), 1)} ms (worst ${figure(Math.max(...waits), 1)})`;
  rows.push(['Longest wait beside a merge of 3 x 5 MB, median', seen, 'at most 50 ms', median(waits) <= 50]);
  const cells = rows.map((row) => row.with(3, verdict(row[3])));
  console.log(markdownTable(['What', 'Seen', 'Target', 'Result'], cells));
  return rows.every((row) => row[3]) ? 0 : 1;
});
