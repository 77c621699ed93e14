import { setMaxListeners } from 'node:events';
import { crc32 } from 'node:zlib';
import { figure } from '../rig/figures.js';
import { peakMB } from '../rig/proc.js';
import { pause, waitFor } from '../rig/wait.js';
import {
  download,
  isShed,
  joiningRoute,
  partsRoute,
  ROW_COUNT,
  startRowService,
  startWatchedGateway,
} from './memory-rig.js';

const NAMES = ['a', 'b', 'c'];
const CLIENTS = 100;
const BAD_CLIENTS = 60;
/** Three times this many rows are 95 KB. */
const SMALL_ROW_COUNT = 410;
const QUERY = `{${NAMES.map((name) => `${name}{id title price open}`).join(' ')}}`;

const joinedRows = (answer) => answer.things.flatMap(({ rows }) => rows);

/** Each kind of answer: its path, and where its rows are. The large ones are 3 x 4 MB. */
const LARGE = {
  keyed: ['/parts/rows?aggregator_strategy=keyed', (answer) => NAMES.flatMap((name) => answer[name].rows)],
  merged: ['/parts/rows?aggregator_strategy=merge', (answer) => answer.rows],
  joined: ['/joined/names', joinedRows],
  GraphQL: [`/graphql?query=${encodeURIComponent(QUERY)}`, ({ data }) => NAMES.flatMap((name) => data[name])],
};
const SMALL = {
  proxied: ['/plain/a/rows', ({ rows }) => NAMES.flatMap(() => rows)],
  '95 KB join': ['/small/names', joinedRows],
};

/** A third each read at 256 KB/s, stop reading for 20 s, and hang up after up to 3 s. */
const BAD_HABITS = [
  () => ({ bytesPerSecond: 256 * 1024 }),
  () => ({ stall: () => pause(20) }),
  (turn) => ({ stall: () => pause(3), signal: AbortSignal.timeout(300 * (1 + (turn % 10))) }),
];

/**
 * 100 clients ask a small heap for large and small answers by turns: first alone, and then beside 60 bad clients.
 * A large GraphQL answer takes seconds, so a load of one minute has too few of them for a steady ratio.
 */
export async function mixedClients(rig, { memorySeconds: seconds }) {
  const services = await Promise.all([
    startRowService(rig, 'rows'),
    startRowService(rig, 'small', SMALL_ROW_COUNT),
  ]);
  const runs = [await load(rig, services, 0, seconds), await load(rig, services, BAD_CLIENTS, seconds)];
  await Promise.all(services.map((service) => service.stop()));
  const [alone, beside] = runs;
  const both = (describe) => `${describe(alone)} alone; ${describe(beside)} beside them`;
  return [
    {
      claim: `On a 256 MB heap, ${CLIENTS} mixed clients with ${BAD_CLIENTS} slow or vanishing ones get at least half as many whole large answers as the ${CLIENTS} alone`,
      seen: `In ${seconds} s, ${both(({ whole }) => tally(whole))}`,
      holds: alone.whole.length > 0 && beside.whole.length >= alone.whole.length / 2,
    },
    {
      claim: 'No small request fails',
      seen: both(({ failed, smallCount }) => `${tally(failed)} of ${smallCount}`),
      holds: runs.every(({ failed, smallCount }) => failed.length === 0 && smallCount > 0),
    },
    {
      claim: 'The process stays under 512 MB',
      seen: both(({ peak }) => `${figure(peak)} MB`),
      holds: runs.every(({ peak }) => peak < 512),
    },
    {
      claim: `The other large requests of the ${CLIENTS} get 503 with Retry-After`,
      seen: both(({ shed, wrong }) => `${shed} shed and ${tally(wrong)} wrong`),
      holds: runs.every(({ wrong }) => wrong.length === 0),
    },
    {
      claim: 'Afterwards the budget is whole again',
      seen: both(({ left }) => `${left} bytes charged`),
      holds: runs.every(({ left }) => left === 0),
    },
  ];
}

/** One load on a gateway of its own. Only the answers of the 100 count, and only those that end in time. */
async function load(rig, [service, small], badClients, seconds) {
  const gateway = await startWatchedGateway(rig, `mixed-clients-${badClients}`, {
    logging: { level: 'fatal' },
    routes: [
      partsRoute(service, NAMES),
      joiningRoute('/joined', service, service, '/{key}/rows'),
      joiningRoute('/small', small, small, '/{key}/rows'),
      {
        name: 'graphql',
        path: '/graphql',
        graphql: { services: NAMES.map((name) => `${service.url}/${name}/graphql`) },
      },
      { name: 'plain', path: '/plain', upstream: small.url },
    ],
  });
  const large = await kindsAt(gateway, LARGE, ROW_COUNT);
  const smalls = await kindsAt(gateway, SMALL, SMALL_ROW_COUNT);
  const over = AbortSignal.timeout(seconds * 1000);
  setMaxListeners(0, over);
  const isOn = () => !over.aborted && gateway.isRunning();
  const seen = { whole: [], shed: 0, wrong: [], smallCount: 0, failed: [] };

  async function askSmall(turn) {
    const kind = smalls[turn % smalls.length];
    const result = await download(kind.url);
    seen.smallCount++;
    if (!isWhole(result, kind)) seen.failed.push(faultOf(result, kind));
  }
  async function askLarge(turn) {
    const kind = large[turn % large.length];
    const result = await download(kind.url, { signal: over });
    if (over.aborted) return;
    if (isWhole(result, kind)) return void seen.whole.push(kind.name);
    if (isShed(result)) seen.shed++;
    else seen.wrong.push(faultOf(result, kind));
    await pause(1);
  }
  async function mixed(_none, index) {
    for (let turn = index; isOn(); turn++) {
      await askSmall(turn);
      await askLarge(turn);
    }
  }
  async function bad(_none, index) {
    for (let turn = index; isOn(); turn++) {
      const habit = BAD_HABITS[index % BAD_HABITS.length](turn);
      const { status } = await download(large[turn % large.length].url, { signal: over, ...habit });
      if (status === 503) await pause(1);
    }
  }
  await Promise.all([...Array.from({ length: CLIENTS }, mixed), ...Array.from({ length: badClients }, bad)]);

  if (!gateway.isRunning()) throw new Error(`The gateway died beside ${badClients} bad clients`);
  const peak = peakMB(gateway.pid);
  const used = () => gateway.metric('meldgate_memory_budget_used_bytes');
  await waitFor(async () => (await used()) === 0, { seconds: 5 });
  const left = await used();
  await gateway.stop();
  return { ...seen, peak, left };
}

/** Asks the idle gateway for each kind, checks that the answer holds every row, and notes its checksum. */
async function kindsAt(gateway, kinds, rowCount) {
  const checked = [];
  for (const [name, [path, rowsIn]] of Object.entries(kinds)) {
    const url = gateway.url + path;
    const response = await fetch(url, { headers: { 'accept-encoding': 'identity' } });
    const text = await response.text();
    if (response.status !== 200 || rowsIn(JSON.parse(text)).length !== NAMES.length * rowCount)
      throw new Error(`${url} gave ${response.status}: ${text.slice(0, 200)}`);
    checked.push({ name, url, checksum: crc32(text) });
  }
  return checked;
}

const isWhole = ({ status, checksum }, kind) => status === 200 && checksum === kind.checksum;

const faultOf = ({ error, status, headers }, { name }) =>
  `${name}: ${error ?? `${status} ${headers['x-aggregator-failed'] ?? ''}`}`.trim();

function tally(names) {
  const counts = [...new Set(names)]
    .sort((a, b) => a.localeCompare(b))
    .map((name) => `${names.filter((it) => it === name).length} ${name}`);
  return names.length > 0 ? `${names.length} (${counts.join(', ')})` : '0';
}
