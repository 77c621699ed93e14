// How memory and the time of a reload grow with the number of routes. Exits with 1 if that is faster than linearly.
// Usage: npm run build && node --expose-gc bench/many-routes.js [reloads]
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { createGateway, loadConfig } from '../dist/index.js';
import { runToExit } from './rig/command.js';
import { describeMachine, figure, markdownTable, median, verdict } from './rig/figures.js';
import { configOf, KINDS } from './rig/many-routes.js';
import { Rig } from './rig/rig.js';
import { startService } from './rig/service.js';

const RELOADS = Number(process.argv[2] ?? 3);
const [FEW, MANY] = [200, 2000];
/** Growth counts as linear while a route of the large config costs at most this many times one of the small. */
const MAX_COST_RATIO = 1.25;

async function heldMB() {
  for (let round = 0; round < 2; round++) {
    await sleep(200);
    globalThis.gc();
  }
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / 2 ** 20;
}

/** A reload includes reading the file. Its time is the process's CPU time. */
async function measure(rig, config) {
  const file = rig.write('config.yml', stringify(config, { aliasDuplicateObjects: false }));
  const before = await heldMB();
  const gateway = await createGateway(await loadConfig(file));
  const times = [];
  for (let reload = 0; reload < RELOADS; reload++) {
    const start = process.cpuUsage();
    await gateway.reload(await loadConfig(file));
    const { user, system } = process.cpuUsage(start);
    times.push((user + system) / 1000);
  }
  const mb = (await heldMB()) - before;
  await gateway.close();
  return { mb, ms: median(times) };
}

await runToExit(async () => {
  if (!globalThis.gc) throw new Error('Start node with --expose-gc.');
  const rig = new Rig();
  const { url } = await startService(rig, 'service');
  const rows = [];
  for (const kind of Object.keys(KINDS)) {
    // Loads and warms the code, which the first measure would otherwise pay for.
    await measure(rig, configOf(kind, FEW, url));
    const few = await measure(rig, configOf(kind, FEW, url));
    const many = await measure(rig, configOf(kind, MANY, url));
    const growth = [many.mb / few.mb, many.ms / few.ms];
    rows.push([
      kind,
      `${figure(few.mb, 1)} and ${figure(many.mb, 1)} MB (${figure(growth[0], 1)} x)`,
      `${figure(few.ms)} and ${figure(many.ms)} ms (${figure(growth[1], 1)} x)`,
      growth.every((times) => times <= (MAX_COST_RATIO * MANY) / FEW),
    ]);
  }
  const headings = [`${FEW} and ${figure(MANY)} routes`, 'Memory', 'CPU for a reload', 'At most 12.5 x'];
  console.log(
    markdownTable(
      headings,
      rows.map((row) => row.with(3, verdict(row[3]))),
    ),
  );
  console.log(`\n${describeMachine([`median of ${RELOADS} reloads`])}`);
  return rows.every((row) => row[3]) ? 0 : 1;
});
