// How long a small proxied request waits beside the refresh of a 10 MB document, and the gateway's peak memory.
// Usage: node bench/document-refresh.js [FILE.json]. Without a file, the document is generated.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, createServer, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { progress, runToExit } from './rig/command.js';
import { describeMachine, figure, markdownTable, median, verdict } from './rig/figures.js';
import { startGateway } from './rig/gateway.js';
import { peakMB } from './rig/proc.js';
import { Rig } from './rig/rig.js';

const MAX_WAIT_MS = 50;
const MAX_PEAK_MB = 500;
const DOCUMENT_BYTES = 10 * 2 ** 20;
const UNCHANGED_MS = 4000;

/** About as many values for its size as GitHub's description has. */
function generateDocument() {
  const document = {
    openapi: '3.0.3',
    info: { title: 'Large', version: '1' },
    paths: {},
    components: { schemas: {} },
  };
  const prose = (subject) => `What ${subject} is for, told at the length of a real description. `.repeat(2);
  for (let count = 0, bytes = 0; bytes < DOCUMENT_BYTES; count++) {
    const properties = {
      id: { type: 'integer' },
      parent: { $ref: `#/components/schemas/Thing${count >> 1}` },
    };
    for (let field = 0; field < 30; field++) {
      properties[`field_${count}_${field}`] = {
        type: 'string',
        nullable: true,
        description: prose(`field ${field}`),
      };
    }
    const content = { 'application/json': { schema: { $ref: `#/components/schemas/Thing${count}` } } };
    const parameters = [{ name: 'id', in: 'path', required: true, schema: { type: 'integer' } }];
    const responses = { 200: { description: prose('the answer'), content } };
    const schema = { type: 'object', required: ['id'], properties };
    const item = { parameters, get: { description: prose('the read'), responses } };
    document.components.schemas[`Thing${count}`] = schema;
    document.paths[`/things-${count}/{id}`] = item;
    bytes += JSON.stringify([schema, item]).length;
  }
  return document;
}

/** The documented service has a thread of its own, so that its work does not delay the timed requests. */
async function serveDocument({ file }) {
  const document = file ? JSON.parse(readFileSync(file, 'utf8')) : generateDocument();
  let version = 0;
  let body;
  let sendsEtag = false;
  const change = () => {
    document.paths[`/added-${++version}`] = { get: { responses: { 200: { description: 'New' } } } };
    body = Buffer.from(JSON.stringify(document));
  };
  change();
  const server = createServer(({ url, headers }, response) => {
    if (url === '/change') change();
    if (url === '/etag') sendsEtag = true;
    if (url !== '/openapi.json') return response.setHeader('content-type', 'application/json').end('{}');
    const etag = `"${version}"`;
    if (!sendsEtag) return response.end(body);
    response.writeHead(headers['if-none-match'] === etag ? 304 : 200, { etag }).end(body);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  parentPort.postMessage({ url: `http://127.0.0.1:${server.address().port}`, bytes: body.length });
}

const agent = new Agent({ keepAlive: true });

async function statusOf(url, headers) {
  const [response] = await once(get(url, { agent, headers }), 'response');
  await once(response.resume(), 'end');
  return response.statusCode;
}

async function expectOk(url, headers) {
  const status = await statusOf(url, headers);
  if (status !== 200) throw new Error(`${url} answered ${status}`);
}

async function untilServed(url) {
  for (const deadline = Date.now() + 300_000; (await statusOf(url)) !== 200; await sleep(100)) {
    if (Date.now() > deadline) throw new Error(`${url} was never served`);
  }
}

/** The times of small requests, sent one after another for as long as `work` lasts. */
async function waitsDuring(url, work) {
  let isDone = false;
  const waits = [];
  const ask = async () => {
    while (!isDone) {
      const start = performance.now();
      await expectOk(url);
      waits.push(performance.now() - start);
      await sleep(2);
    }
  };
  await Promise.all([work().finally(() => (isDone = true)), ask()]);
  return waits;
}

async function main() {
  const [service] = await once(
    new Worker(new URL(import.meta.url), { workerData: { file: process.argv[2] } }),
    'message',
  );
  const site = createServer((_request, response) => response.end('ok')).listen(0, '127.0.0.1');
  await once(site, 'listening');
  const gateway = await startGateway(new Rig(), 'gateway', {
    routes: [
      { name: 'site', path: '/site', upstream: `http://127.0.0.1:${site.address().port}` },
      {
        name: 'api',
        aggregation: { always: true, strategy: 'merge', openapi_refresh: '1s' },
        aggregate_endpoints: [{ identifier: 'large', url: service.url, openapi: '/openapi.json' }],
      },
    ],
  });
  await untilServed(`${gateway.url}/added-1`);
  for (let count = 0; count < 200; count++) await expectOk(`${gateway.url}/site/`);

  const change = async (version) => {
    await expectOk(`${service.url}/change`);
    await untilServed(`${gateway.url}/added-${version}`);
  };
  const publish = () => expectOk(`${gateway.url}/_gateway/openapi.json`, { 'accept-encoding': 'gzip' });
  const cases = {
    'Unchanged, with no ETag': () => sleep(UNCHANGED_MS),
    'Changed, up to the first request that uses it': () => change(2),
    'Serving the merged document': publish,
    'Changed again, and served': () => change(3).then(publish),
    'Unchanged, with an ETag': () => expectOk(`${service.url}/etag`).then(() => sleep(UNCHANGED_MS)),
  };
  const rows = [];
  let isMet = true;
  for (const [name, work] of Object.entries(cases)) {
    progress(name);
    const start = performance.now();
    const waits = await waitsDuring(`${gateway.url}/site/`, work);
    const [longest, peak] = [Math.max(...waits), peakMB(gateway.pid)];
    const isWithin = longest <= MAX_WAIT_MS && peak < MAX_PEAK_MB;
    isMet &&= isWithin;
    const seconds = (performance.now() - start) / 1000;
    rows.push([
      name,
      figure(seconds, 1),
      figure(median(waits), 1),
      figure(longest),
      figure(peak),
      verdict(isWithin),
    ]);
  }
  console.log(describeMachine([`a document of ${figure(service.bytes / 2 ** 20, 1)} MB`]));
  const target = `${MAX_WAIT_MS} ms and ${MAX_PEAK_MB} MB`;
  console.log(markdownTable(['Case', 'Seconds', 'Median ms', 'Longest ms', 'Peak MB so far', target], rows));
  return isMet ? 0 : 1;
}

await (isMainThread ? runToExit(main) : serveDocument(workerData));
