// Measurements that need no rounds. Each resolves to rows for the table of targets.
import { request } from 'undici';
import { measureDocumentMerge } from '../merge-documents.js';
import { figure } from '../rig/figures.js';
import { statusOf } from '../rig/gateway.js';
import { bearer } from '../rig/issuer.js';
import { peakMB, resetPeak, residentMB } from '../rig/proc.js';
import { filler, READER, readSlowly } from '../rig/slow-stream.js';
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
  return [under('Start to first answer, plain config, one core', times, 500, 'ms')];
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
  'merge-documents': mergeDocuments,
  joins,
};
