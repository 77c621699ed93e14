// Measurements that need no rounds. Each resolves to rows for the table of targets.
import { request } from 'undici';
import { measureDocumentMerge } from '../merge-documents.js';
import { figure } from '../rig/figures.js';
import { statusOf } from '../rig/gateway.js';
import { bearer } from '../rig/issuer.js';
import { peakMB, resetPeak, residentMB } from '../rig/proc.js';
import { filler, READER, readSlowly } from '../rig/slow-stream.js';
import { pause } from '../rig/wait.js';
import { SERVICES, writeDocuments } from './documents.js';
import { under } from './targets.js';

const TRANSFER_BYTES = 2 * 2 ** 30;
const STARTS = 7;

async function download(url, headers) {
  const { body } = await request(`${url}/download/${TRANSFER_BYTES}`, { headers });
  return readSlowly(body);
}

async function upload(url, headers) {
  const { body } = await request(`${url}/upload`, { method: 'POST', headers, body: filler(TRANSFER_BYTES) });
  return (await body.json()).bytes;
}

const transfer = (direction, send) => async (stage) => {
  const gateway = await stage.startGateway(direction, {
    routes: [stage.route({ upstream: stage.service.url })],
  });
  const headers = bearer(stage.tokens[0]);
  // The first request loads the HTTP parser, which is no cost of the transfer.
  await statusOf(`${gateway.url}/echo`, { headers });
  resetPeak(gateway.pid);
  const before = residentMB(gateway.pid);
  const bytes = await send(gateway.url, headers);
  if (bytes !== TRANSFER_BYTES)
    throw new Error(`The ${direction} carried ${bytes} of ${TRANSFER_BYTES} bytes`);
  const added = peakMB(gateway.pid) - before;
  await gateway.stop();
  const reader = `stalls ${READER.stallSeconds} s, then takes ${READER.megabytesPerSecond} MB/s`;
  return [under(`Memory added by a 2 GB ${direction} (the reader ${reader})`, [added], 50, 'MB')];
};

async function start(stage) {
  const times = [];
  const config = { logging: {}, routes: [{ name: 'plain', upstream: stage.service.url }] };
  while (times.length < STARTS) {
    const startedAt = performance.now();
    const gateway = await stage.startGateway('start', config);
    const status = await statusOf(`${gateway.url}/echo`);
    times.push(performance.now() - startedAt);
    if (status !== 200) throw new Error(`The first answer was ${status}`);
    await gateway.stop();
  }
  return [under('Start to first answer, plain config, one core', times, 1000, 'ms')];
}

/** For each of several large merges, the longest that a small request takes while it runs. */
async function besideMerge(stage, { rounds }) {
  writeDocuments(stage.documentFolder, ['5mb']);
  const aggregation = { strategy: 'merge', on_failure: 'worst' };
  const gateway = await stage.startGateway('beside-merge', {
    routes: [
      stage.route({ upstream: stage.origin.url, aggregate_endpoints: stage.endpoints(3), aggregation }),
    ],
  });
  async function time(path, headers) {
    const sentAt = performance.now();
    const { statusCode, body } = await request(gateway.url + path, {
      headers: { ...bearer(stage.tokens[0]), ...headers },
    });
    await body.forEach(() => {});
    if (statusCode !== 200) throw new Error(`${path} answered ${statusCode} beside a merge`);
    return performance.now() - sentAt;
  }
  async function longestWait() {
    const progress = { isMerging: true, longest: 0 };
    const merge = time('/5mb', { 'x-aggregator-mode': 'aggregate' }).finally(
      () => (progress.isMerging = false),
    );
    const probe = async () => {
      while (progress.isMerging) {
        progress.longest = Math.max(progress.longest, await time(`/${SERVICES[0]}/1kb`));
        await pause(0.002);
      }
    };
    await Promise.all([merge, probe()]);
    return progress.longest;
  }
  // The first merge loads and compiles its code.
  await longestWait();
  const waits = [];
  while (waits.length < 2 * rounds + 1) waits.push(await longestWait());
  await gateway.stop();
  return [under('Longest wait of a small request beside a merge of 3 x 5 MB', waits, 50, 'ms')];
}

async function mergeDocuments() {
  const work = 'Merging the OpenAPI documents of EdgeX and Docker Engine';
  if (!process.env.OPENAPI_CORPUS) return [[work, 'not run: OPENAPI_CORPUS is not set', '', '']];
  const merged = await measureDocumentMerge();
  return [[work, `${figure(merged.seconds, 2)} s, ${merged.peakMB} MB`, '', '']];
}

async function joins() {
  // Imported late, because it loads the whole gateway into the harness.
  const { measureJoins } = await import('../joins.js');
  const { mergeMs, joinMs, callsFor500Keys } = await measureJoins();
  const timed = (work, times) =>
    Object.entries(times).map(([rows, ms]) => [
      `${work}, ${figure(Number(rows))} rows`,
      `${figure(ms, 1)} ms`,
      '',
      '',
    ]);
  return [
    ...timed('Merging two lists by key', mergeMs),
    ...timed('Joining a product to each row', joinMs),
    ['Calls for a batched join of 500 keys', callsFor500Keys, '', ''],
  ];
}

export const SINGLE_RUNS = {
  download: transfer('download', download),
  upload: transfer('upload', upload),
  start,
  'beside-merge': besideMerge,
  'merge-documents': mergeDocuments,
  joins,
};
