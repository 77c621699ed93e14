import { crc32 } from 'node:zlib';
import { figure } from '../rig/figures.js';
import { peakMB } from '../rig/proc.js';
import { pause, waitFor } from '../rig/wait.js';
import {
  download,
  joiningRoute,
  partsRoute,
  ROW_COUNT,
  startRowService,
  startWatchedGateway,
} from './memory-rig.js';

const NAMES = ['a', 'b', 'c'];
const CLIENTS = 200;
const STALL_SECONDS = 20;
const QUERY = `{${NAMES.map((name) => `${name}{id title price open}`).join(' ')}}`;

/** Each kind of answer, and where its rows are. */
const KINDS = {
  keyed: ['/parts/rows?aggregator_strategy=keyed', (answer) => NAMES.flatMap((name) => answer[name].rows)],
  merged: ['/parts/rows?aggregator_strategy=merge', (answer) => answer.rows],
  joined: ['/joined/names', (answer) => answer.things.flatMap(({ rows }) => rows)],
  GraphQL: [`/graphql?query=${encodeURIComponent(QUERY)}`, ({ data }) => NAMES.flatMap((name) => data[name])],
};

/** 200 clients, of which a third each are fast, slow and stalled, ask for answers of 3 x 4 MB on a small heap. */
export async function largeAnswers(rig, { memorySeconds: seconds = 60 } = {}) {
  const [service, small] = await Promise.all([startRowService(rig, 'rows'), startRowService(rig, 'small')]);
  const services = NAMES.map((name) => `${service.url}/${name}/graphql`);
  const gateway = await startWatchedGateway(rig, 'large-answers', {
    logging: { level: 'fatal' },
    routes: [
      partsRoute(service, NAMES),
      joiningRoute('/joined', service, service, '/{key}/rows'),
      { name: 'graphql', path: '/graphql', graphql: { services } },
      { name: 'plain', path: '/plain', upstream: small.url },
    ],
  });
  const kinds = [];
  for (const [name, [path, rowsIn]] of Object.entries(KINDS))
    kinds.push({
      name,
      url: gateway.url + path,
      whole: 0,
      checksum: await checksumOfWhole(gateway.url + path, rowsIn),
    });

  const end = performance.now() + seconds * 1000;
  const secondsLeft = () => Math.max(end - performance.now(), 0) / 1000;
  const habits = [
    {},
    { bytesPerSecond: 4 * 2 ** 20 },
    { stall: () => pause(Math.min(STALL_SECONDS, secondsLeft())) },
  ];
  const counts = { shed: 0, cut: 0 };
  const wrong = [];
  async function ask(index) {
    const habit = habits[index % habits.length];
    for (let turn = index; secondsLeft() > 0 && gateway.isRunning(); turn++) {
      const kind = kinds[turn % kinds.length];
      const result = await download(kind.url, habit);
      if (result.status === 200 && result.checksum === kind.checksum) kind.whole++;
      else if (isShed(result)) counts.shed++;
      else if (result.error && habit.stall) counts.cut++;
      else
        wrong.push(
          `${kind.name}: ${result.error ?? `${result.status} ${result.headers['x-aggregator-failed'] ?? ''}`}`,
        );
      if (result.status !== 200) await pause(1);
    }
  }
  const beside = [];
  async function askSmall() {
    while (secondsLeft() > 0) {
      beside.push((await download(`${gateway.url}/plain/x`)).status);
      await pause(0.02);
    }
  }
  await Promise.all([askSmall(), askSmall(), ...Array.from({ length: CLIENTS }, (_, index) => ask(index))]);

  const lives = {
    claim: `On a 256 MB heap, the process outlives ${CLIENTS} clients of large answers`,
    seen: `${seconds} s`,
    holds: gateway.isRunning(),
  };
  if (!lives.holds) return [lives];
  const peak = peakMB(gateway.pid);
  const used = () => gateway.metric('meldgate_memory_budget_used_bytes');
  await waitFor(async () => (await used()) === 0, { seconds: 5 });
  const left = await used();
  await Promise.all([gateway, service, small].map((it) => it.stop()));
  const wholes = kinds.map(({ name, whole }) => `${whole} ${name}`).join(', ');
  const failed = beside.filter((status) => status !== 200).length;
  return [
    lives,
    { claim: 'Resident memory stays under 512 MB', seen: `${figure(peak, 0)} MB at most`, holds: peak < 512 },
    {
      claim: 'Each gets a whole answer or a 503, unless it was cut for stalling',
      seen: `whole: ${wholes}; ${counts.shed} shed, ${counts.cut} cut, ${wrong.length} wrong ${[...new Set(wrong)].join(', ')}`.trim(),
      holds: wrong.length === 0 && kinds.some(({ whole }) => whole > 0),
    },
    {
      claim: 'Small proxied requests beside them all succeed',
      seen: `${failed} of ${beside.length} failed`,
      holds: failed === 0 && beside.length > 0,
    },
    { claim: 'Afterwards the budget is whole again', seen: `${left} bytes charged`, holds: left === 0 },
  ];
}

const isShed = ({ status, headers }) => status === 503 && headers['retry-after'] !== undefined;

/** Asks the idle gateway, and checks that the answer holds every row. */
async function checksumOfWhole(url, rowsIn) {
  const response = await fetch(url, { headers: { 'accept-encoding': 'identity' } });
  const text = await response.text();
  if (
    response.status !== 200 ||
    text.length < 2 ** 20 ||
    rowsIn(JSON.parse(text)).length !== NAMES.length * ROW_COUNT
  )
    throw new Error(`${url} gave ${response.status}: ${text.slice(0, 200)}`);
  return crc32(text);
}

/** Eight clients stop reading a keyed answer of 2 x 4 MB. */
export async function stalledReaders(rig) {
  const service = await startRowService(rig, 'rows-for-stalled');
  const gateway = await startWatchedGateway(rig, 'stalled-readers', {
    routes: [partsRoute(service, ['a', 'b'])],
  });
  const url = `${gateway.url}/parts/rows`;
  const { checksum } = await download(url);
  const results = await Promise.all(
    Array.from({ length: 8 }, () => download(url, { stall: () => pause(3) })),
  );
  const whole = results.filter((result) => result.status === 200 && result.checksum === checksum).length;
  const shed = results.filter(isShed).length;
  await Promise.all([gateway.stop(), service.stop()]);
  return [
    {
      claim: 'On a 256 MB heap, 8 clients that stop reading 2 x 4 MB get answers or 503s',
      seen: `${whole} whole, ${shed} shed`,
      holds: whole > 0 && whole + shed === 8,
    },
  ];
}

/** 50 clients, each with 199 joins, against one single-threaded service. */
export async function joinConnections(rig) {
  const [index, joined] = await Promise.all([startRowService(rig, 'index'), startRowService(rig, 'joined')]);
  const gateway = await startWatchedGateway(rig, 'joins', {
    routes: [joiningRoute('/joined', index, joined, '/{key}')],
  });
  const results = await Promise.all(Array.from({ length: 50 }, () => download(`${gateway.url}/joined/many`)));
  const complete = results.filter(({ headers }) => headers?.['x-aggregator-complete'] === 'true').length;
  await gateway.stop();
  await pause(0.5);
  const { most } = await (await fetch(`${joined.url}/sockets`)).json();
  await Promise.all([index.stop(), joined.stop()]);
  return [
    {
      claim: '50 requests with 199 joins each open at most 64 connections',
      seen: String(most),
      holds: most <= 64,
    },
    { claim: 'All 50 answers are complete', seen: String(complete), holds: complete === 50 },
  ];
}
